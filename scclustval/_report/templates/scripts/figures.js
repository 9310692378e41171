// Figures for a paper: their text and keys, and saving one as SVG or PNG.

import { download, html, onClick, svg } from "./dom.js";

export const INK = "#1c2329";
const FAMILY = "Arial, sans-serif";
const FONT_SIZE = 12;
const PNG_SCALE = 4; // about 400 dots to the inch
const MAX_PNG_PIXELS = 2 ** 24; // Safari draws no larger canvas

const ruler = html("canvas").getContext("2d");

export function textWidth(words, font = `${FONT_SIZE}px ${FAMILY}`) {
  ruler.font = font;
  return ruler.measureText(words).width;
}

export const widest = (texts) => Math.max(0, ...texts.map((words) => textWidth(words)));

// `y` is the middle of the line.
export const text = (x, y, words, attributes = {}) =>
  svg("text", { x, y: y + FONT_SIZE / 3, fill: INK, ...attributes }, words);

export function figure(width, height, ...content) {
  const size = { width: Math.ceil(width), height: Math.ceil(height) };
  const attributes = {
    ...size,
    viewBox: `0 0 ${size.width} ${size.height}`,
    "font-family": FAMILY,
    "font-size": FONT_SIZE,
  };
  return svg("svg", attributes, svg("rect", { ...size, fill: "#fff" }), content);
}

export const movedTo = (x, y, ...content) => svg("g", { transform: `translate(${x} ${y})` }, content);

// A title, and below it a bar of 100 pixels with a word at each end.
export function colorKey(title, ramp, lowest, highest) {
  const step = (at) =>
    svg("rect", {
      x: 2 * at,
      y: 12,
      width: 2.5,
      height: 10,
      fill: ramp[Math.round((at / 49) * (ramp.length - 1))],
    });
  return [
    text(0, 0, title),
    Array.from({ length: 50 }, (_, at) => step(at)),
    text(0, 31, lowest),
    text(100, 31, highest, { "text-anchor": "end" }),
  ];
}

const sourceOf = (element) => new XMLSerializer().serializeToString(element);

async function asPng(element) {
  const image = html("img", { src: `data:image/svg+xml,${encodeURIComponent(sourceOf(element))}` });
  await image.decode();
  const [width, height] = ["width", "height"].map((name) => Number(element.getAttribute(name)));
  const scale = Math.min(PNG_SCALE, Math.sqrt(MAX_PNG_PIXELS / width / height));
  const canvas = html("canvas", { width: Math.floor(width * scale), height: Math.floor(height * scale) });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((resolve) => canvas.toBlob(resolve));
}

// The buttons are named after the figure, as in "save-markers-svg".
export function saveOnClick(name, makeFigure) {
  onClick(`save-${name}-svg`, () =>
    download(`${name}.svg`, new Blob([sourceOf(makeFigure())], { type: "image/svg+xml" })),
  );
  onClick(`save-${name}-png`, async () => download(`${name}.png`, await asPng(makeFigure())));
}
