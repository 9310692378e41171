// The current labels as a file and as Python, and a copy of the page with the edits in it.

import { showView, startOver } from "./actions.js";
import { bytesOf, data, unedited, views } from "./data.js";
import { button, byId, copyOnClick, download, fill, html, onClick } from "./dom.js";
import { isEdited } from "./edits.js";
import { state } from "./state.js";
import { nameOf } from "./words.js";

const exported = () => data.exports.results[state().clustering.workspace.key];

// The label of each code: the parts, and then the labels that lie outside the assessed cells.
const labelsOfCodes = () => [
  ...state().clustering.groupOf.map((group) => nameOf(group.parts)),
  ...exported().outside,
];

function pythonLines() {
  const quoted = JSON.stringify; // its strings are valid in Python too
  const entries = labelsOfCodes().map(
    (label, code) => `    ${quoted(exported().spellings[code])}: ${quoted(label)},`,
  );
  const imports = exported().python.startsWith("ccv") ? ["import scclustval as ccv", ""] : [];
  const assignment = `adata.obs[${quoted(data.exports.column)}] = labels.map(names).astype("category")`;
  return [...imports, `labels = ${exported().python}`, "names = {", ...entries, "}", assignment].join("\n");
}

const unzipped = (base64) =>
  new Response(new Blob([bytesOf(base64)]).stream().pipeThrough(new DecompressionStream("gzip")));

async function labelFile() {
  const needsGuard = new RegExp(data.exports.needs_guard, "i");
  const field = (text) => `"${needsGuard.test(text) ? "'" : ""}${text.replaceAll('"', '""')}"`;
  const labels = labelsOfCodes().map(field);
  const codes = new Int32Array(await unzipped(exported().codes).arrayBuffer());
  const barcodes = await unzipped(data.exports.barcodes).json();
  const lines = barcodes.map((barcode, cell) => `${field(barcode)},${labels[codes[cell]] ?? ""}\n`);
  return `\ufeffbarcode,${data.exports.column}\n${lines.join("")}`; // Excel needs the mark to read UTF-8
}

function pageWithEdits() {
  const { view, edits } = state();
  const page = unedited.cloneNode(true);
  page.querySelector("#edits").textContent = JSON.stringify({ copy: Date.now(), view, edits }).replaceAll(
    "<",
    "\\u003c",
  );
  return `<!doctype html>\n${page.outerHTML}`;
}

export function drawExports() {
  const { clustering, edits, isKept } = state();
  const edited = views.map(({ view }) => view).filter((view) => isEdited(edits, view));
  const others = edited.filter((view) => view !== clustering.view);
  const links = others.map((view) => [" ", button({ click: () => showView(view.id) }, view.title)]);
  byId("export").hidden = !exported();
  byId("start-over").disabled = !edited.length && !edits.unplaced.length;
  byId("kept").hidden = !isKept;
  byId("unsaved").hidden = isKept;
  fill(
    "exported-view",
    "These are the labels of the view ",
    html("b", {}, clustering.view.title),
    ".",
    others.length > 0 && html("span", { class: "weak" }, " You also have edits in:", links),
  );
  if (exported()) byId("python").textContent = pythonLines();
}

export function listenToExports() {
  onClick("save-labels", async () =>
    download("labels.csv", new Blob([await labelFile()], { type: "text/csv" })),
  );
  onClick("save-page", () =>
    download("report_with_names.html", new Blob([pageWithEdits()], { type: "text/html" })),
  );
  onClick("start-over", startOver);
  copyOnClick("copy-python", "python");
}
