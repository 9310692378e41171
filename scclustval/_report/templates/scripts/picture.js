// The cells on the screen, with zoom and hover.

import { choose, chooseGroupOf } from "./actions.js";
import { confined, dragged, zoomedAt } from "./camera.js";
import { data } from "./data.js";
import { byId, fill, html, onClick, swatch } from "./dom.js";
import { INK, saveOnClick } from "./figures.js";
import { LINE_HEIGHT, NAME_FONT } from "./names.js";
import { clamped } from "./numbers.js";
import { pictureFigure } from "./picture_figure.js";
import { centreOfChoice, colourings, sceneOf } from "./scene.js";
import { change, state } from "./state.js";
import { titleOf } from "./words.js";

const REACH = 12; // pixels, from the pointer to a cell
const MAX_CLICK_TRAVEL = 4;

const canvas = document.querySelector("#picture canvas");
let scene = null; // as it was last drawn

export function drawPicture() {
  if (!canvas) return;
  scene = sceneOf({ width: canvas.clientWidth, height: canvas.clientHeight });
  canvas.width = scene.frame.width * devicePixelRatio;
  canvas.height = scene.frame.height * devicePixelRatio;
  canvas.style.touchAction = state().camera.zoom > 1 ? "none" : "pan-y";
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  for (const { x, y, color } of scene.dots) {
    context.fillStyle = color;
    context.beginPath();
    context.arc(x, y, scene.radius, 0, 2 * Math.PI);
    context.fill();
  }
  context.strokeStyle = INK;
  for (const { leader } of scene.labels) context.stroke(new Path2D(leader));
  fill("names", scene.labels.map(nameTag));
  drawKey(scene.colouring);
}

function nameTag({ parts, color, lines, box }) {
  const underline = scene.colouring ? "transparent" : color;
  const style = `left: ${box.left}px; top: ${box.top}px; border-color: ${underline}; font: ${NAME_FONT}; line-height: ${LINE_HEIGHT}px`;
  return html("span", { style, click: () => chooseGroupOf(parts[0]) }, lines.join("\n"));
}

function drawKey(colouring) {
  const option = ({ title }) => html("option", { value: title, selected: title === colouring?.title }, title);
  fill("colouring", html("option", { value: "" }, "clusters"), colourings().map(option));
  byId("colouring").hidden = !colourings().length;
  const ramp = html("span", {
    class: "ramp",
    style: `background: linear-gradient(to right, ${data.ramps.score})`,
  });
  const groups = colouring?.groups?.map(({ name, color }) => html("span", {}, swatch(color), name));
  fill("key", colouring && (groups ?? ["0, doubtful", ramp, "1"]));
}

// Also moves to what is chosen.
export function zoomBy(factor) {
  const { camera } = state();
  change({ camera: confined({ ...camera, ...centreOfChoice(), zoom: camera.zoom * factor }) });
}

function partAt({ offsetX, offsetY }) {
  let [nearest, reach] = [null, REACH];
  const { groupOf } = state().clustering;
  for (const { part, x, y } of scene.cells) {
    const distance = Math.hypot(x - offsetX, y - offsetY);
    if (distance < reach && groupOf[part]) [nearest, reach] = [part, distance];
  }
  return nearest;
}

function showHover(event) {
  const parts = state().clustering.groupOf[partAt(event)]?.parts;
  fill("hover", parts && titleOf(parts));
}

function listenToPointer() {
  let travel = 0;
  canvas.addEventListener("pointerdown", () => {
    travel = 0;
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!event.buttons) return showHover(event);
    const { camera } = state();
    travel += Math.hypot(event.movementX, event.movementY);
    if (camera.zoom > 1) change({ camera: dragged(camera, scene.frame, event.movementX, event.movementY) });
  });
  canvas.addEventListener("pointerleave", () => fill("hover"));
  canvas.addEventListener("click", (event) => {
    if (travel > MAX_CLICK_TRAVEL) return;
    const part = partAt(event);
    if (part === null) choose(null);
    else chooseGroupOf(part);
  });
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // a pinch on a touchpad also sets ctrlKey
    event.preventDefault();
    const factor = Math.exp(-clamped(event.deltaY, -40, 40) / 100);
    change({ camera: zoomedAt(state().camera, scene.frame, event, factor) });
  });
}

export function listenToPicture() {
  if (!canvas) return;
  listenToPointer();
  onClick("zoom-in", () => zoomBy(2));
  onClick("zoom-out", () => zoomBy(0.5));
  byId("colouring").addEventListener("change", (event) => change({ colouring: event.target.value }));
  saveOnClick("cells", pictureFigure);
}
