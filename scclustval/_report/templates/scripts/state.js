// The page's one state, and the one way to change it. Everything on the screen is drawn from it.

import { WHOLE } from "./camera.js";
import { keyOf } from "./clustering.js";
import { findView } from "./data.js";
import { clusteringOf } from "./edits.js";
import { load, save } from "./storage.js";

const listeners = [];
const loaded = load();
let current = derived(
  { ...loaded, view: loaded.history[loaded.step].view, choice: null, camera: WHOLE, colouring: null },
  {},
);

export const state = () => current;
export const subscribe = (listener) => listeners.push(listener);

// Only an edit is stored, so that merely opening the report of another run loses nothing.
export function change(update, { isEdit = false } = {}) {
  const before = current;
  const next = { ...before, ...update };
  if (isEdit) next.isKept = save(next, findView(next.history[next.step].view).workspace.subject);
  current = derived(next, before);
  for (const listener of listeners) listener(current, before);
}

function derived(next, before) {
  const { edits } = next.history[next.step];
  const isSame = edits === before.edits && next.view === before.view;
  const clustering = isSame ? before.clustering : clusteringOf(findView(next.view), edits);
  const chosen = parsed(next.choice ?? "", clustering);
  return Object.freeze({ ...next, edits, clustering, chosen, choice: chosen?.id ?? null });
}

// A choice is "cluster 0,1", "leaf 0,1" (the same, in the tree) or "boundary 3".
function parsed(id, clustering) {
  const [kind, value] = id.split(" ");
  if (kind === "boundary") {
    const at = clustering.openBoundaries().find((position) => String(position) === value);
    return at === undefined ? null : { id, sides: clustering.view.boundaries[at].sides };
  }
  const group =
    ["cluster", "leaf"].includes(kind) && clustering.groups.find((group) => keyOf(group.parts) === value);
  return group ? { id, sides: [group.parts] } : null;
}
