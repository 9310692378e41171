// The current labels as a file and as Python, and a copy of the page with the edits in it.

const exported = () => data.exports.results[state.clustering.workspace.key];

// The label of each code: the parts, and then the labels that lie outside the assessed cells.
const labelsOfCodes = () => [...state.clustering.groupOf.map((group) => nameOf(group.parts)), ...exported().outside];

function pythonLines() {
  const quoted = JSON.stringify; // its strings are valid in Python too
  const entries = labelsOfCodes().map((label, code) => `    ${quoted(exported().spellings[code])}: ${quoted(label)},`);
  const imports = exported().python.startsWith("ccv") ? ["import scclustval as ccv", ""] : [];
  const assignment = `adata.obs[${quoted(data.exports.column)}] = labels.map(names).astype("category")`;
  return [...imports, `labels = ${exported().python}`, "names = {", ...entries, "}", assignment].join("\n");
}

const unzipped = (base64) => new Response(new Blob([bytesOf(base64)]).stream().pipeThrough(new DecompressionStream("gzip")));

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
  const page = unedited.cloneNode(true);
  page.querySelector("#edits").textContent = JSON.stringify({ copy: Date.now(), view: state.clustering.view.id, edits: currentEdits() }).replaceAll("<", "\\u003c");
  return `<!doctype html>\n${page.outerHTML}`;
}

function download(name, type, text) {
  html("a", { download: name, href: URL.createObjectURL(new Blob([text], { type })) }).click();
}

function drawExports() {
  byId("export").hidden = !exported();
  byId("undo").disabled = state.history.length < 2;
  byId("start-over").disabled = Object.values(currentEdits()).every((own) => !Object.keys(own).length);
  byId("unsaved").hidden = state.isSaved;
  if (exported()) byId("python").textContent = pythonLines();
}

function listenToExports() {
  byId("save-labels")?.addEventListener("click", async () => download("labels.csv", "text/csv", await labelFile()));
  byId("save-page").addEventListener("click", () => download("report_with_names.html", "text/html", pageWithEdits()));
  byId("copy-python").addEventListener("click", () => {
    getSelection().selectAllChildren(byId("python"));
    navigator.clipboard?.writeText(pythonLines()).catch(() => {}); // the lines stay selected, to copy by hand
  });
}
