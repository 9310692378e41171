// The dot plot of the current clusters, as `pl.markers` draws it.

import { chooseGroupOf } from "./actions.js";
import { bytesOf, data, NO_SCORE } from "./data.js";
import { byId, fill, svg } from "./dom.js";
import { colorKey, figure, movedTo, saveOnClick, text, widest } from "./figures.js";
import { percent, sum } from "./numbers.js";
import { state } from "./state.js";
import { nameOf } from "./words.js";

const GENES_PER_CLUSTER = 3;
const STEP = 19; // pixels from dot to dot
const GAP = 8;
const KEY = { width: 400, height: 60 };

function dotGenes() {
  const { groups, workspace } = state().clustering;
  const genes = new Set();
  for (const { parts } of groups) {
    const unseen = state()
      .clustering.describe(parts)
      .dot_genes.filter((gene) => gene in workspace.dots.genes && !genes.has(gene));
    for (const gene of unseen.slice(0, GENES_PER_CLUSTER)) genes.add(gene);
  }
  return [...genes];
}

// Gives each cluster's mean of the stored bytes, from 0 to 1, for each gene.
function pooled(stored, genes) {
  const { groups, workspace } = state().clustering;
  const [values, { columns }] = [bytesOf(stored), workspace.dots];
  const places = genes.map((gene) => columns.indexOf(gene));
  const total = (parts, place) =>
    sum(parts.map((part) => workspace.sizes[part] * values[part * columns.length + place]));
  return groups.map(({ parts }) =>
    places.map((place) => total(parts, place) / state().clustering.size(parts) / (NO_SCORE - 1)),
  );
}

// A row of dots for each cluster, each with its share of the cells and its mean, scaled for the gene.
function dotRows(genes) {
  const { dots } = state().clustering.workspace;
  const means = pooled(dots.means, genes);
  const shares = dots.shares && pooled(dots.shares, genes);
  const columns = genes.map((_, column) => means.map((row) => row[column]));
  const ranges = columns.map((values) => [Math.min(...values), Math.max(...values)]);
  return means.map((values, row) =>
    values.map((mean, column) => {
      const [lowest, highest] = ranges[column];
      return { level: (mean - lowest) / (highest - lowest || 1), share: shares ? shares[row][column] : null };
    }),
  );
}

function circle(cx, cy, share, color, ...content) {
  const r = (8.5 * Math.sqrt(share ?? 1)).toFixed(2);
  return svg("circle", { cx, cy, r, fill: color, stroke: "#59636c", "stroke-width": 0.4 }, content);
}

function sizeKey() {
  const entry = (share, at) => [
    circle(14 + 40 * at, 17, share, "#c5cad0"),
    text(14 + 40 * at, 35, percent(share), { "text-anchor": "middle" }),
  ];
  return [text(0, 0, "cells with the gene"), [0.25, 0.5, 0.75, 1].map(entry)];
}

function dotFigure() {
  const { groups, workspace } = state().clustering;
  const genes = dotGenes();
  const [symbols, names] = [
    genes.map((gene) => workspace.dots.genes[gene]),
    groups.map(({ parts }) => nameOf(parts)),
  ];
  const [left, top] = [widest(names) + 2 * GAP, KEY.height + widest(symbols) + 2 * GAP];
  const middle = (at) => (at + 0.5) * STEP;
  const dot = ({ level, share }, row, column) => {
    const tip = `${symbols[column]} in ${names[row]}${share === null ? "" : `: ${percent(share)} of the cells`}`;
    const color = data.ramps.dots[Math.round(level * (data.ramps.dots.length - 1))];
    return circle(middle(column), middle(row), share, color, svg("title", {}, tip));
  };
  const rowName = (name, row) =>
    text(-GAP, middle(row), name, {
      "text-anchor": "end",
      class: "mention",
      click: () => chooseGroupOf(groups[row].parts[0]),
    });
  const symbol = (name, column) =>
    text(GAP, middle(column), name, { transform: "rotate(-90)", "font-style": "italic" });
  return figure(
    Math.max(left + genes.length * STEP + GAP, KEY.width),
    top + groups.length * STEP + GAP,
    movedTo(
      GAP,
      2 * GAP,
      colorKey("mean expression, scaled for each gene", data.ramps.dots, "lowest", "highest"),
      workspace.dots.shares && movedTo(230, 0, sizeKey()),
    ),
    movedTo(
      left,
      top,
      names.map(rowName),
      symbols.map(symbol),
      dotRows(genes).map((dots, row) => dots.map((values, column) => dot(values, row, column))),
    ),
  );
}

export function drawDots() {
  const { groups, workspace } = state().clustering;
  const hasDots = workspace.dots && groups.length > 1 && dotGenes().length > 0;
  byId("markers").hidden = !hasDots;
  fill("dots", hasDots && dotFigure());
}

export const listenToDots = () => saveOnClick("markers", dotFigure);
