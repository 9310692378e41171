"use strict";
const viewMenu = document.getElementById("k");
const colouringMenu = document.getElementById("colouring");
const canvas = document.querySelector("#embedding canvas");
const cells = JSON.parse(document.getElementById("cells")?.textContent ?? "null");
const NO_SCORE = 255;
const MARGIN = 14;
const FADED = "#e1e4e7";
let chosen = null; // the position of a cluster in the view that is shown

function unpack(text, Type) {
  return new Type(Uint8Array.from(atob(text), (character) => character.charCodeAt(0)).buffer);
}

const points = cells && unpack(cells.points, Uint16Array);

function position(cell) {
  return [
    MARGIN + (points[2 * cell] / 65535) * (canvas.clientWidth - 2 * MARGIN),
    canvas.clientHeight - MARGIN - (points[2 * cell + 1] / 65535) * (canvas.clientHeight - 2 * MARGIN),
  ];
}

// Returns each cell's colour, and the order to draw in: for a score, the doubtful cells come last.
function colourCells(view, labels, colouring) {
  const scale = document.getElementById("scale");
  scale.hidden = colouring === "labels";
  if (colouring === "labels") {
    return { colours: Array.from(labels, (label) => view.colors[label] ?? FADED), order: [...labels.keys()] };
  }
  const scores = unpack(view[colouring], Uint8Array);
  const direction = colouring === "ecc" ? -1 : 1;
  const ramp = colouring === "ecc" ? cells.scale : [...cells.scale].reverse();
  scale.querySelector("div").style.background = `linear-gradient(to right, ${ramp})`;
  return {
    colours: Array.from(scores, (score) => (score === NO_SCORE ? FADED : ramp[score])),
    order: [...scores.keys()].sort((a, b) => direction * (scores[a] - scores[b])),
  };
}

// Writes each cluster's name at the median of its cells.
function nameClusters(context, view, labels) {
  const members = view.names.map(() => []);
  labels.forEach((label, cell) => members[label]?.push(position(cell)));
  Object.assign(context, {
    font: "600 12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle",
    lineWidth: 3, lineJoin: "round", strokeStyle: "#fff", fillStyle: "#000",
  });
  members.forEach((places, cluster) => {
    if (!places.length || (chosen !== null && cluster !== chosen)) return;
    const median = (axis) => places.map((place) => place[axis]).sort((a, b) => a - b)[places.length >> 1];
    const half = context.measureText(view.names[cluster]).width / 2 + 2;
    const x = Math.max(half, Math.min(median(0), canvas.clientWidth - half));
    context.strokeText(view.names[cluster], x, median(1));
    context.fillText(view.names[cluster], x, median(1));
  });
}

function drawEmbedding(view) {
  for (const option of colouringMenu.options) option.disabled = !(option.value in view);
  if (!(colouringMenu.value in view)) colouringMenu.value = "labels";
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  const radius = Math.min(4, Math.max(0.9, canvas.clientWidth / 5 / Math.sqrt(cells.n_shown)));
  const labels = unpack(view.labels, Int16Array);
  const { colours, order } = colourCells(view, labels, colouringMenu.value);
  const isFaded = (cell) => chosen !== null && labels[cell] !== chosen;
  for (const cell of [...order.filter(isFaded), ...order.filter((cell) => !isFaded(cell))]) {
    context.fillStyle = isFaded(cell) ? FADED : colours[cell];
    context.beginPath();
    context.arc(...position(cell), radius, 0, 2 * Math.PI);
    context.fill();
  }
  nameClusters(context, view, labels);
}

// Moves the line to the cut that is shown, and gives the branches that cross it their clusters' colours.
function markTree(id) {
  const cut = document.getElementById("cut");
  if (!cut) return;
  const x = (Number(id) - 0.5) * cut.ownerSVGElement.dataset.step;
  cut.style.display = Number.isNaN(x) ? "none" : "";
  for (const end of ["x1", "x2"]) cut.setAttribute(end, x || 0);
  for (const branch of document.querySelectorAll(".branch[data-names]")) {
    const cluster = JSON.parse(branch.dataset.names)[id];
    const swatch = document.querySelector(`#clusters [data-view="${id}"][data-cluster="${cluster}"] .swatch`);
    branch.style.color = swatch?.style.background ?? "";
    branch.classList.toggle("shown", Boolean(swatch));
    branch.setAttribute("aria-pressed", Number(cluster) === chosen);
  }
}

function show(id, cluster) {
  viewMenu.value = id;
  chosen = cluster;
  const isChosen = (element) => element.dataset.view === id && Number(element.dataset.cluster) === chosen;
  for (const table of document.querySelectorAll("#clusters table")) table.hidden = table.dataset.view !== id;
  for (const button of document.querySelectorAll("#clusters button")) button.setAttribute("aria-pressed", isChosen(button));
  for (const button of document.querySelectorAll(".level")) button.setAttribute("aria-pressed", button.dataset.view === id);
  for (const article of document.querySelectorAll("#details article")) article.hidden = !isChosen(article);
  document.getElementById("no-choice").hidden = chosen !== null;
  markTree(id);
  if (cells) drawEmbedding(cells.views[id]);
}

// Choosing the chosen cluster again shows all.
function toggle(id, cluster) {
  show(id, id === viewMenu.value && cluster === chosen ? null : cluster);
}

function chooseBranch(branch) {
  const names = JSON.parse(branch.dataset.names);
  const id = viewMenu.value in names ? viewMenu.value : Object.keys(names)[0];
  toggle(id, Number(names[id]));
}

function chooseNearestCell({ offsetX, offsetY }) {
  let nearest = null;
  let reach = 12;
  unpack(cells.views[viewMenu.value].labels, Int16Array).forEach((label, cell) => {
    const [x, y] = position(cell);
    const distance = Math.hypot(x - offsetX, y - offsetY);
    if (label >= 0 && distance < reach) [nearest, reach] = [label, distance];
  });
  toggle(viewMenu.value, nearest);
}

for (const button of document.querySelectorAll("button[data-view]")) {
  const { view, cluster } = button.dataset;
  button.addEventListener("click", () => {
    toggle(view, cluster === undefined ? null : Number(cluster));
    if (button.closest("#attention")) document.getElementById("explorer").scrollIntoView();
    else if (chosen !== null) document.getElementById("details").scrollIntoView({ block: "nearest" });
  });
}
for (const branch of document.querySelectorAll(".branch[data-names]")) {
  branch.addEventListener("click", () => chooseBranch(branch));
  branch.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    chooseBranch(branch);
  });
}
canvas?.addEventListener("click", chooseNearestCell);
viewMenu.addEventListener("change", () => show(viewMenu.value, null));
colouringMenu?.addEventListener("change", () => show(viewMenu.value, chosen));
addEventListener("keydown", (event) => event.key === "Escape" && show(viewMenu.value, null));
addEventListener("resize", () => show(viewMenu.value, chosen));
show(viewMenu.value, null);
