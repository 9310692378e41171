// Which part of the embedding is in sight: a zoom, and a centre in shares of the embedding.

import { clamped } from "./numbers.js";

const MARGIN = 14; // pixels
const MAX_ZOOM = 64;

export const WHOLE = { zoom: 1, x: 0.5, y: 0.5 };

// The size in pixels of the whole embedding, in a frame of this width and height.
export function spanOf({ zoom }, { width, height }) {
  return { across: (width - 2 * MARGIN) * zoom, down: (height - 2 * MARGIN) * zoom };
}

export function confined(camera) {
  const zoom = clamped(camera.zoom, 1, MAX_ZOOM);
  const inside = (centre) => clamped(centre, 0.5 / zoom, 1 - 0.5 / zoom);
  return { zoom, x: inside(camera.x), y: inside(camera.y) };
}

export function dragged(camera, frame, right, below) {
  const { across, down } = spanOf(camera, frame);
  return confined({ zoom: camera.zoom, x: camera.x - right / across, y: camera.y + below / down });
}

// Keeps the point under the pointer in place.
export function zoomedAt(camera, frame, { offsetX, offsetY }, factor) {
  const { across, down } = spanOf(camera, frame);
  const zoom = Math.min(camera.zoom * factor, MAX_ZOOM);
  const kept = 1 - camera.zoom / zoom;
  const x = camera.x + (kept * (offsetX - frame.width / 2)) / across;
  const y = camera.y + (kept * (frame.height / 2 - offsetY)) / down;
  return confined({ zoom, x, y });
}
