// Names on the picture that hide neither each other nor a small cluster. One that finds no room is left out.

import { textWidth } from "./figures.js";
import { clamped, median } from "./numbers.js";

const GRID = 4; // pixels
const MAX_HIDDEN = 0.25; // the shares of clusters under one name, summed
const PIXELS_PER_CLUSTER = 400; // a name moves this far to uncover a whole cluster
const DISTANCES = [0, 12, 22, 34, 50, 70];
const MAX_NAMES = 80;
const LINE_LENGTH = 22; // characters
export const LINE_HEIGHT = 13;
export const NAME_FONT = "600 11px Arial, sans-serif";

// Returns a function that sums the shares of all clusters within a box, from a table of running sums.
function hiddenShares(frame, clusters) {
  const [columns, rows] = [frame.width, frame.height].map((size) => Math.ceil(size / GRID) + 2);
  const sums = new Float64Array(columns * rows);
  const at = (x, y) => Math.ceil(y / GRID) * columns + Math.ceil(x / GRID);
  for (const { cells } of clusters) for (const { x, y } of cells) sums[at(x, y)] += 1 / cells.length;
  for (let index = 0; index < sums.length; index++) if (index % columns) sums[index] += sums[index - 1];
  for (let index = columns; index < sums.length; index++) sums[index] += sums[index - columns];
  return ({ left, top, right, bottom }) => {
    const [x, y] = [Math.max(left - GRID, 0), Math.max(top - GRID, 0)];
    return sums[at(right, bottom)] - sums[at(x, bottom)] - sums[at(right, y)] + sums[at(x, y)];
  };
}

// The cell nearest to the median, which may itself lie between two islands.
function anchorOf(cells) {
  const [x, y] = [median(cells.map((cell) => cell.x)), median(cells.map((cell) => cell.y))];
  return cells.reduce((best, cell) =>
    Math.hypot(cell.x - x, cell.y - y) < Math.hypot(best.x - x, best.y - y) ? cell : best,
  );
}

function* boxesAround(frame, { x, y }, width, height) {
  for (const distance of DISTANCES) {
    for (let turn = 0; turn < (distance ? 12 : 1); turn++) {
      const [right, down] = [Math.cos((turn * Math.PI) / 6), Math.sin((turn * Math.PI) / 6)];
      const left = Math.min(
        Math.max(x - width / 2 + (distance && right * (distance + width / 2)), 0),
        frame.width - width,
      );
      const top = Math.min(
        Math.max(y - height / 2 + (distance && down * (distance + height / 2)), 0),
        frame.height - height,
      );
      yield { left, top, right: left + width, bottom: top + height, distance };
    }
  }
}

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

// A long name is broken into lines and never cut, since two may differ only at their ends.
function linesOf(name) {
  const lines = [""];
  for (const word of name.match(/[^ +/_]+[ +/_]*|[ +/_]+/g) ?? []) {
    if (lines.at(-1) && (lines.at(-1) + word.trimEnd()).length > LINE_LENGTH) lines.push("");
    lines[lines.length - 1] += word;
  }
  return lines.map((line) => line.trim());
}

// Gives each name that finds room its lines, its box, and a line from its cluster to that.
export function placeNames(frame, named, cellsInSight) {
  const clusters = named.map((cluster) => ({ ...cluster, cells: [] }));
  const clusterOf = new Map(clusters.flatMap((cluster) => cluster.parts.map((part) => [part, cluster])));
  for (const cell of cellsInSight) clusterOf.get(cell.part)?.cells.push(cell);
  const hiddenBy = hiddenShares(frame, clusters);
  const cost = (box) => box.distance + PIXELS_PER_CLUSTER * hiddenBy(box);
  const largestFirst = clusters
    .filter(({ cells }) => cells.length)
    .sort((a, b) => b.cells.length - a.cells.length);
  const labels = [];
  for (const { parts, name, color, cells } of largestFirst.slice(0, MAX_NAMES)) {
    const [anchor, lines] = [anchorOf(cells), linesOf(name)];
    const width = Math.max(...lines.map((line) => textWidth(line, NAME_FONT))) + 7;
    const isFree = (box) => hiddenBy(box) <= MAX_HIDDEN && !labels.some((other) => overlap(box, other.box));
    const boxes = [...boxesAround(frame, anchor, width, LINE_HEIGHT * lines.length + 3)];
    const [box] = boxes.filter(isFree).sort((a, b) => cost(a) - cost(b));
    if (!box) continue;
    const end = [clamped(anchor.x, box.left, box.right), clamped(anchor.y, box.top, box.bottom)];
    labels.push({ parts, color, lines, box, leader: `M${anchor.x} ${anchor.y}L${end.join(" ")}` });
  }
  return labels;
}
