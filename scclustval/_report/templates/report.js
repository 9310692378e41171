"use strict";
const kMenu = document.getElementById("k");
const colouringMenu = document.getElementById("colouring");
const cells = JSON.parse(document.getElementById("cells")?.textContent ?? "null");
const NO_SCORE = 255;
const MARGIN = 14;

function unpack(text, Type) {
  return new Type(Uint8Array.from(atob(text), (character) => character.charCodeAt(0)).buffer);
}

function showTable(k) {
  for (const body of document.querySelectorAll("#clusters tbody")) {
    body.hidden = body.dataset.k !== k;
    if (cells && !body.hidden) {
      body.querySelectorAll(".swatch").forEach((swatch, cluster) => {
        swatch.style.background = cells.candidates[k].colors[cluster];
      });
    }
  }
}

// Returns each cell's colour, and the order to draw in: for a score, the doubtful cells come last.
function colourCells(candidate, colouring) {
  const scale = document.getElementById("scale");
  scale.hidden = colouring === "labels";
  if (colouring === "labels") {
    const labels = unpack(candidate.labels, Uint16Array);
    return { colours: Array.from(labels, (label) => candidate.colors[label]), order: labels.keys() };
  }
  const scores = unpack(candidate[colouring], Uint8Array);
  const direction = colouring === "ecc" ? -1 : 1;
  const ramp = colouring === "ecc" ? cells.scale : [...cells.scale].reverse();
  scale.querySelector("div").style.background = `linear-gradient(to right, ${ramp})`;
  return {
    colours: Array.from(scores, (score) => (score === NO_SCORE ? "#d9d9d9" : ramp[score])),
    order: [...scores.keys()].sort((a, b) => direction * (scores[a] - scores[b])),
  };
}

// Writes each cluster's name at the median of its cells.
function nameClusters(context, candidate, position) {
  const members = candidate.colors.map(() => []);
  unpack(candidate.labels, Uint16Array).forEach((label, cell) => members[label].push(position(cell)));
  Object.assign(context, {
    font: "600 13px system-ui, sans-serif", textAlign: "center", textBaseline: "middle",
    lineWidth: 3, lineJoin: "round", strokeStyle: "#fff", fillStyle: "#000",
  });
  members.forEach((points, cluster) => {
    if (!points.length) return;
    const median = (axis) => points.map((point) => point[axis]).sort((a, b) => a - b)[points.length >> 1];
    context.strokeText(cluster, median(0), median(1));
    context.fillText(cluster, median(0), median(1));
  });
}

function drawEmbedding(candidate, colouring) {
  const canvas = document.querySelector("#embedding canvas");
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  const points = unpack(cells.points, Uint16Array);
  const position = (cell) => [
    MARGIN + (points[2 * cell] / 65535) * (width - 2 * MARGIN),
    height - MARGIN - (points[2 * cell + 1] / 65535) * (height - 2 * MARGIN),
  ];
  const radius = Math.min(4, Math.max(0.9, width / 6 / Math.sqrt(cells.n_shown)));
  const { colours, order } = colourCells(candidate, colouring);
  for (const cell of order) {
    context.fillStyle = colours[cell];
    context.beginPath();
    context.arc(...position(cell), radius, 0, 2 * Math.PI);
    context.fill();
  }
  nameClusters(context, candidate, position);
}

function update() {
  showTable(kMenu.value);
  if (cells) drawEmbedding(cells.candidates[kMenu.value], colouringMenu.value);
}

kMenu.addEventListener("change", update);
colouringMenu?.addEventListener("change", update);
addEventListener("resize", update);
update();
