// The picture of the cells as a figure, with its axes and a key.

import { data } from "./data.js";
import { svg } from "./dom.js";
import { colorKey, figure, INK, movedTo, text, widest } from "./figures.js";
import { LINE_HEIGHT } from "./names.js";
import { sceneOf } from "./scene.js";

const FRAME = { width: 600, height: 560 };
const MARGIN = 24;
const ROW = 18;
const ROWS_IN_COLUMN = 30;

export function pictureFigure() {
  const { dots, radius, labels, colouring, clusters } = sceneOf(FRAME);
  const key =
    colouring && !colouring.groups
      ? scoreKey(colouring)
      : groupKey(colouring?.title ?? "cluster", colouring?.groups ?? clusters);
  const dot = ({ x, y, color }) =>
    svg("circle", { cx: x.toFixed(1), cy: y.toFixed(1), r: radius.toFixed(1), fill: color });
  const { width, height } = FRAME;
  const centred = { "text-anchor": "middle" };
  return figure(
    width + key.width + 2 * MARGIN,
    height + 2 * MARGIN,
    movedTo(
      MARGIN,
      MARGIN,
      dots.map(dot),
      labels.map(label),
      svg("path", { d: `M0 0V${height}H${width}`, fill: "none", stroke: INK }),
      text(width / 2, height + MARGIN / 2, `${data.picture.basis} 1`, centred),
      text(-height / 2, -MARGIN / 2, `${data.picture.basis} 2`, { ...centred, transform: "rotate(-90)" }),
      movedTo(width + MARGIN / 2, 0, key.content),
    ),
  );
}

// A white rim keeps a name legible, and hides fewer cells than a box would.
function label({ box, lines, leader }) {
  const written = (style) =>
    lines.map((words, at) =>
      text(box.left + 3, box.top + 1 + LINE_HEIGHT * (at + 0.5), words, {
        "font-size": 11,
        "font-weight": 600,
        ...style,
      }),
    );
  const rim = { stroke: "#fff", "stroke-width": 3, "stroke-linejoin": "round" };
  return [svg("path", { d: leader, stroke: INK }), written(rim), written({})];
}

function scoreKey({ title }) {
  return { width: Math.max(widest([title]), 100), content: colorKey(title, data.ramps.score, "0", "1") };
}

function groupKey(title, groups) {
  const columnWidth = widest([title, ...groups.map(({ name }) => name)]) + 24;
  const entry = ({ name, color }, at) => {
    const [column, row] = [Math.floor(at / ROWS_IN_COLUMN), at % ROWS_IN_COLUMN];
    return movedTo(
      column * columnWidth,
      (row + 1) * ROW,
      svg("circle", { cx: 5, r: 5, fill: color }),
      text(14, 0, name),
    );
  };
  return {
    width: columnWidth * Math.ceil(groups.length / ROWS_IN_COLUMN),
    content: [text(0, 0, title), groups.map(entry)],
  };
}
