// The cells on their embedding, with zoom and hover.

const NO_SCORE = 255;
const MARGIN = 14;
const FADED = "#e1e4e7";
const MAX_ZOOM = 64;

const canvas = document.querySelector("#picture canvas");
const points = data.picture && new Uint16Array(bytesOf(data.picture.points).buffer);
const camera = { zoom: 1, x: 0.5, y: 0.5 }; // the centre, in shares of the embedding
const partsByResult = new Map(Object.entries(data.picture?.codes ?? {}).map(([key, codes]) => [key, new Int32Array(bytesOf(codes).buffer)]));
let drawn = []; // the cells in sight, each with its place and its part

const span = () => [canvas.clientWidth - 2 * MARGIN, canvas.clientHeight - 2 * MARGIN].map((size) => size * camera.zoom);

function cellsInSight() {
  const [width, height, [across, down]] = [canvas.clientWidth, canvas.clientHeight, span()];
  const cells = [];
  partsByResult.get(state.clustering.workspace.key)?.forEach((part, index) => {
    const x = width / 2 + (points[2 * index] / 65535 - camera.x) * across;
    const y = height / 2 - (points[2 * index + 1] / 65535 - camera.y) * down;
    if (x >= 0 && x < width && y >= 0 && y < height) cells.push({ index, part, x, y });
  });
  return cells;
}

// The clusters that get a colour and a name: the chosen one, the sides of the chosen boundary, or all.
const highlighted = () => state.chosen?.sides ?? state.clustering.groups.map((group) => group.parts);

function chosenScores() {
  const scores = data.picture.scores[state.clustering.workspace.key] ?? {};
  const [menu, names] = [byId("colouring"), ["clusters", ...Object.keys(scores)]];
  if (String([...menu.options].map((option) => option.value)) !== String(names)) fill("colouring", names.map((name) => html("option", {}, name)));
  menu.hidden = names.length === 1;
  byId("scale").hidden = !menu.selectedIndex;
  return menu.selectedIndex ? bytesOf(scores[menu.value]) : null;
}

// Faded cells come first. For a score, the doubtful cells come last.
function drawPicture() {
  if (!canvas) return;
  [canvas.width, canvas.height] = [canvas.clientWidth * devicePixelRatio, canvas.clientHeight * devicePixelRatio];
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  const [scores, colorOfPart] = [chosenScores(), []];
  for (const parts of highlighted()) for (const part of parts) colorOfPart[part] = colorOf(parts);
  drawn = cellsInSight();
  const shown = drawn.filter((cell) => colorOfPart[cell.part] && scores?.[cell.index] !== NO_SCORE);
  if (scores) shown.sort((a, b) => scores[b.index] - scores[a.index]);
  const radius = Math.min(4, Math.max(0.9, Math.min(...span()) / 4.5 / Math.sqrt(data.picture.n_shown)));
  const dot = (cell, color) => {
    context.fillStyle = color;
    context.beginPath();
    context.arc(cell.x, cell.y, radius, 0, 2 * Math.PI);
    context.fill();
  };
  if (shown.length < drawn.length) for (const cell of drawn) dot(cell, FADED);
  for (const cell of shown) dot(cell, scores ? data.picture.ramp[scores[cell.index]] : colorOfPart[cell.part]);
  placeNames(context, highlighted(), drawn);
  canvas.style.touchAction = camera.zoom > 1 ? "none" : "pan-y";
}

function moveCamera(zoom, x, y) {
  camera.zoom = Math.min(Math.max(zoom, 1), MAX_ZOOM);
  const inside = (centre) => Math.min(Math.max(centre, 0.5 / camera.zoom), 1 - 0.5 / camera.zoom);
  Object.assign(camera, { x: inside(x), y: inside(y) });
  drawPicture();
}

// Keeps the point under the pointer in place.
function zoomAt({ offsetX, offsetY }, factor) {
  const [[across, down], kept] = [span(), 1 - camera.zoom / Math.min(camera.zoom * factor, MAX_ZOOM)];
  const [right, up] = [(offsetX - canvas.clientWidth / 2) / across, (canvas.clientHeight / 2 - offsetY) / down];
  moveCamera(camera.zoom * factor, camera.x + right * kept, camera.y + up * kept);
}

// Also moves to what is chosen.
function zoomBy(factor) {
  const parts = new Set(state.chosen?.sides.flat());
  const cells = [...(partsByResult.get(state.clustering.workspace.key) ?? [])].flatMap((part, index) => (parts.has(part) ? [index] : []));
  const centre = (axis) => median(cells.map((index) => points[2 * index + axis])) / 65535;
  moveCamera(camera.zoom * factor, ...(cells.length ? [centre(0), centre(1)] : [camera.x, camera.y]));
}

function partAt({ offsetX, offsetY }) {
  let [nearest, reach] = [null, 12];
  for (const { part, x, y } of drawn) {
    const distance = Math.hypot(x - offsetX, y - offsetY);
    if (distance < reach && state.clustering.groupOf[part]) [nearest, reach] = [part, distance];
  }
  return nearest;
}

function showHover(event) {
  const parts = state.clustering.groupOf[partAt(event)]?.parts;
  fill("hover", parts && titleOf(parts));
}

function listenToPicture() {
  let dragged = 0;
  canvas.addEventListener("pointerdown", () => (dragged = 0));
  canvas.addEventListener("pointermove", (event) => {
    if (!event.buttons) return showHover(event);
    const [across, down] = span();
    dragged += Math.hypot(event.movementX, event.movementY);
    if (camera.zoom > 1) moveCamera(camera.zoom, camera.x - event.movementX / across, camera.y + event.movementY / down);
  });
  canvas.addEventListener("pointerleave", () => fill("hover"));
  canvas.addEventListener("click", (event) => {
    if (dragged > 4) return;
    const part = partAt(event);
    if (part === null) choose(null);
    else chooseGroupOf(part);
  });
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // a pinch on a touchpad also sets ctrlKey
    event.preventDefault();
    zoomAt(event, Math.exp(-Math.max(-40, Math.min(event.deltaY, 40)) / 100));
  });
  byId("zoom-in").addEventListener("click", () => zoomBy(2));
  byId("zoom-out").addEventListener("click", () => zoomBy(0.5));
  byId("colouring").addEventListener("change", drawPicture);
  byId("scale").querySelector("span").style.background = `linear-gradient(to right, ${data.picture.ramp})`;
}
