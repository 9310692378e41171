// Comparing sets of cells without listing them. A sketch is the lowest hashes of a set's barcodes.

import { bytesOf, data } from "./data.js";

const MIN_COMPARED = 5; // hashes, unless a set is known in full

export function sketchOf(workspace, parts) {
  const hashes = parts.flatMap((part) => [
    ...new Uint32Array(bytesOf(workspace.sketches[part] ?? "").buffer),
  ]);
  return hashes.sort((a, b) => a - b).slice(0, data.sketch_size);
}

// Gives the Jaccard index of two sets, and the share of the second that lies in the first.
export function compared(first, second) {
  const limit = Math.min(...[first, second].map((sketch) => sketch[data.sketch_size - 1] ?? Infinity));
  const [a, b] = [first, second].map((sketch) => new Set(sketch.filter((hash) => hash <= limit)));
  const shared = [...b].filter((hash) => a.has(hash)).length;
  const isKnown = b.size >= Math.min(MIN_COMPARED, second.length);
  return { jaccard: shared / (a.size + b.size - shared || 1), inside: isKnown ? shared / b.size : 0 };
}
