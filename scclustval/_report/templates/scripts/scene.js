// What the picture of the cells shows, for the screen and for a saved figure alike.

import { spanOf } from "./camera.js";
import { bytesOf, data } from "./data.js";
import { placeNames } from "./names.js";
import { clamped, median } from "./numbers.js";
import { state } from "./state.js";
import { colorOf, nameOf } from "./words.js";

const FADED = "#e1e4e7";
const LARGEST_COORDINATE = 65535;

const points = new Uint16Array(bytesOf(data.picture?.points ?? "").buffer);
const coordinate = (index, axis) => points[2 * index + axis] / LARGEST_COORDINATE;
const codesOf = (packed) => new Int32Array(bytesOf(packed ?? "").buffer);
const partsOfCells = () => codesOf(data.picture.codes[state().clustering.workspace.key]);

// What else the cells can be coloured by: their groups, such as samples, and their scores.
export const colourings = () => data.picture.colourings[state().clustering.workspace.key] ?? [];

// The middle of what is chosen, in shares of the embedding.
export function centreOfChoice() {
  const parts = new Set(state().chosen?.sides.flat());
  const cells = [...partsOfCells().entries()].filter(([, part]) => parts.has(part));
  const centre = (axis) => median(cells.map(([index]) => coordinate(index, axis)));
  return cells.length ? { x: centre(0), y: centre(1) } : {};
}

function cellsInSight(frame) {
  const { camera } = state();
  const { across, down } = spanOf(camera, frame);
  const cells = Array.from(partsOfCells(), (part, index) => ({
    index,
    part,
    x: frame.width / 2 + (coordinate(index, 0) - camera.x) * across,
    y: frame.height / 2 - (coordinate(index, 1) - camera.y) * down,
  }));
  return cells.filter(({ x, y }) => x >= 0 && x < frame.width && y >= 0 && y < frame.height);
}

// Gives the cells their colours, in the order of drawing. For a score, the doubtful cells come last.
function coloured(cells, clusters, colouring) {
  const colorOfPart = new Map(clusters.flatMap(({ parts, color }) => parts.map((part) => [part, color])));
  const drawn = cells.filter((cell) => colorOfPart.has(cell.part));
  if (!colouring) return drawn.map((cell) => ({ ...cell, color: colorOfPart.get(cell.part) }));
  const values = colouring.groups ? codesOf(colouring.values) : bytesOf(colouring.values);
  const colors = colouring.groups?.map((group) => group.color) ?? data.ramps.score;
  if (!colouring.groups) drawn.sort((a, b) => values[b.index] - values[a.index]);
  return drawn.map((cell) => ({ ...cell, color: colors[values[cell.index]] })).filter((cell) => cell.color);
}

// The clusters that get a colour and a name are the chosen one, the sides of the chosen boundary, or all.
export function sceneOf(frame) {
  const { clustering, chosen, camera } = state();
  const highlighted = chosen?.sides ?? clustering.groups.map((group) => group.parts);
  const clusters = highlighted.map((parts) => ({ parts, name: nameOf(parts), color: colorOf(parts) }));
  const colouring = colourings().find((option) => option.title === state().colouring);
  const cells = cellsInSight(frame);
  const shown = coloured(cells, clusters, colouring);
  const faded = shown.length < cells.length ? cells.map((cell) => ({ ...cell, color: FADED })) : [];
  const { across, down } = spanOf(camera, frame);
  const radius = clamped(Math.min(across, down) / 4.5 / Math.sqrt(data.picture.n_shown), 0.9, 4);
  return {
    frame,
    cells,
    clusters,
    colouring,
    radius,
    dots: [...faded, ...shown],
    labels: placeNames(frame, clusters, cells),
  };
}
