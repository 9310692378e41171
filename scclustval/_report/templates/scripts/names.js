// Names on the picture that hide neither each other nor a small cluster. One that finds no room is left out.

const GRID = 4; // pixels
const MAX_HIDDEN = 0.25; // the shares of clusters under one name, summed
const PIXELS_PER_CLUSTER = 400; // a name moves this far to uncover a whole cluster
const DISTANCES = [0, 12, 22, 34, 50, 70];
const MAX_NAMES = 80;

const median = (values) => [...values].sort((a, b) => a - b)[values.length >> 1];

// Returns a function that sums the shares of all clusters within a box, from a table of running sums.
function hiddenShares(clusters) {
  const [columns, rows] = [canvas.clientWidth, canvas.clientHeight].map((size) => Math.ceil(size / GRID) + 2);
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
  return cells.reduce((best, cell) => (Math.hypot(cell.x - x, cell.y - y) < Math.hypot(best.x - x, best.y - y) ? cell : best));
}

function* boxesAround({ x, y }, width, height) {
  for (const distance of DISTANCES) {
    for (let turn = 0; turn < (distance ? 12 : 1); turn++) {
      const [right, down] = [Math.cos((turn * Math.PI) / 6), Math.sin((turn * Math.PI) / 6)];
      const left = Math.min(Math.max(x - width / 2 + (distance && right * (distance + width / 2)), 0), canvas.clientWidth - width);
      const top = Math.min(Math.max(y - height / 2 + (distance && down * (distance + height / 2)), 0), canvas.clientHeight - height);
      yield { left, top, right: left + width, bottom: top + height, distance };
    }
  }
}

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

function placeNames(context, named, cellsInSight) {
  const clusters = named.map((parts) => ({ parts, cells: [] }));
  const clusterOf = new Map(clusters.flatMap((cluster) => cluster.parts.map((part) => [part, cluster])));
  for (const cell of cellsInSight) clusterOf.get(cell.part)?.cells.push(cell);
  const hiddenBy = hiddenShares(clusters);
  const shown = clusters.filter(({ cells }) => cells.length).sort((a, b) => b.cells.length - a.cells.length).slice(0, MAX_NAMES);
  const labels = shown.map(({ parts }) => html("span", { click: () => chooseGroupOf(parts[0]), style: `border-color: ${colorOf(parts)}` }, nameOf(parts)));
  fill("names", labels);
  const sizes = labels.map((label) => [label.offsetWidth + 1, label.offsetHeight + 1]);
  const taken = [];
  shown.forEach(({ cells }, at) => {
    const anchor = anchorOf(cells);
    const cost = (box) => box.distance + PIXELS_PER_CLUSTER * hiddenBy(box);
    const isFree = (box) => hiddenBy(box) <= MAX_HIDDEN && !taken.some((other) => overlap(box, other));
    const [box] = [...boxesAround(anchor, ...sizes[at])].filter(isFree).sort((a, b) => cost(a) - cost(b));
    if (!box) return labels[at].remove();
    taken.push(box);
    Object.assign(labels[at].style, { left: `${box.left}px`, top: `${box.top}px` });
    context.strokeStyle = "#1c2329";
    context.beginPath();
    context.moveTo(anchor.x, anchor.y);
    context.lineTo(Math.min(Math.max(anchor.x, box.left), box.right), Math.min(Math.max(anchor.y, box.top), box.bottom));
    context.stroke();
  });
}
