// The dot plot of the current clusters, as `pl.markers` draws it.

const GENES_PER_CLUSTER = 3;
const DOT_STEP = 19; // pixels
let dotsShown = "";

function dotGenes() {
  const { groups, workspace } = state.clustering;
  const genes = new Set();
  for (const { parts } of groups) {
    const unseen = state.clustering.describe(parts).dot_genes.filter((gene) => gene in workspace.dots.genes && !genes.has(gene));
    for (const gene of unseen.slice(0, GENES_PER_CLUSTER)) genes.add(gene);
  }
  return [...genes];
}

// Gives each cluster's mean of the stored bytes, from 0 to 1, for each gene.
function pooled(stored, genes) {
  const { groups, workspace } = state.clustering;
  const [values, { columns }] = [bytesOf(stored), workspace.dots];
  const places = genes.map((gene) => columns.indexOf(gene));
  const total = (parts, place) => sum(parts.map((part) => workspace.sizes[part] * values[part * columns.length + place]));
  return groups.map(({ parts }) => places.map((place) => total(parts, place) / state.clustering.size(parts) / (NO_SCORE - 1)));
}

function drawDots() {
  const { groups, workspace, view } = state.clustering;
  const shown = JSON.stringify([view.id, groups.map(({ parts }) => [parts, nameOf(parts)])]);
  if (shown === dotsShown) return;
  dotsShown = shown;
  const genes = workspace.dots && groups.length > 1 ? dotGenes() : [];
  byId("markers").hidden = !genes.length;
  if (!genes.length) return;
  const [means, shares] = [pooled(workspace.dots.means, genes), workspace.dots.shares && pooled(workspace.dots.shares, genes)];
  const ranges = genes.map((_, column) => means.map((own) => own[column])).map((own) => [Math.min(...own), Math.max(...own)]);
  const dot = (row, column) => {
    const [[lowest, highest], share] = [ranges[column], shares ? shares[row][column] : 1];
    const level = (means[row][column] - lowest) / (highest - lowest || 1);
    const tip = `${workspace.dots.genes[genes[column]]} in ${nameOf(groups[row].parts)}${shares ? `: ${percent(share)} of the cells` : ""}`;
    const color = `hsl(${18 - 24 * level} 85% ${96 - 72 * level}%)`;
    return svg("circle", { cx: (column + 0.5) * DOT_STEP, cy: DOT_STEP / 2, r: 8.5 * Math.sqrt(share), fill: color }, svg("title", {}, tip));
  };
  const line = ({ parts }, row) => html("tr", {},
    html("th", { title: nameOf(parts) }, mention(parts)),
    html("td", {}, svg("svg", { width: genes.length * DOT_STEP, height: DOT_STEP }, genes.map((_, column) => dot(row, column)))),
  );
  const symbols = genes.map((gene) => html("i", { style: `width: ${DOT_STEP}px` }, workspace.dots.genes[gene]));
  fill("dots", html("tr", {}, html("th"), html("td", { class: "genes" }, symbols)), groups.map(line));
}
