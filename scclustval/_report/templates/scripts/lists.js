// The advice, the list of clusters, and the boundaries as a list or a tree.

const N_GENES_IN_ROW = 3;

function drawAdvice() {
  const { view, workspace } = state.clustering;
  const isShown = (own) => String(own === view);
  const views = data.workspaces.flatMap((own) => own.views);
  fill("views", views.length > 1 && views.map((own, at) => button({ id: `view-${at}`, "aria-pressed": isShown(own), click: () => go(own.id) }, own.title)));
  const digest = [...ACTIONS.keys()].map((action) => {
    const names = view.clusters.filter((cluster) => cluster.action === action).map((cluster) => mention(cluster.parts));
    return names.length > 0 && [html("dt", {}, actionTag(action)), html("dd", {}, listed(names))];
  });
  const isRegrouped = state.clustering.groups.map((group) => group.parts).join(" ") !== view.clusters.map((own) => own.parts).join(" ");
  fill("verdict",
    html("h1", {}, view.headline),
    isRegrouped && html("p", { class: "weak" }, "Some clusters have been joined or split in this page. This advice is for them as they were."),
    html("dl", {}, digest),
    view.context.map((text) => html("p", {}, sentences(text))),
    workspace.not_checked.length > 0 && html("p", { class: "quiet" }, `Not checked: ${workspace.not_checked.join(", ")}.`),
  );
}

// Each list is one stop for the Tab key, and the arrow keys move within it.
function row(id, details, ...content) {
  const isOpen = state.chosen?.id === id;
  const opener = button({ id, class: "row", tabindex: -1, "aria-expanded": String(isOpen), click: () => toggleChoice(id) }, ...content);
  return html("li", {}, opener, isOpen && details());
}

function fillList(id, rows) {
  fill(id, rows);
  (byId(id).querySelector("[aria-expanded=true]") ?? byId(id).querySelector(".row"))?.setAttribute("tabindex", 0);
}

function moveInList(event) {
  const rows = [...event.currentTarget.querySelectorAll(".row")];
  const at = rows.indexOf(event.target);
  const next = at >= 0 && rows[{ ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: rows.length - 1 }[event.key]];
  if (!next) return;
  event.preventDefault();
  [event.target.tabIndex, next.tabIndex] = [-1, 0];
  next.focus();
}

const titleOf = (parts) => [
  html("b", {}, swatch(colorOf(parts)), nameOf(parts)),
  html("span", { class: "quiet" }, counted(state.clustering.size(parts), "cell")),
];

function clusterRow({ parts }) {
  const cluster = state.clustering.describe(parts);
  const genes = (cluster.markers.rest ?? []).slice(0, N_GENES_IN_ROW).map(([gene]) => gene);
  const findings = [cluster.members ? "joined by you" : EVIDENCE.get(cluster.verdict)?.label, ...cluster.flags].filter(Boolean);
  return row(`cluster ${keyOf(parts)}`, () => clusterDetails(parts),
    titleOf(parts),
    actionTag(cluster.action),
    html("span", { class: "second quiet" }, findings.join(", "), genes.length > 0 && [" · ", html("i", {}, genes.join(", "))]),
  );
}

function boundaryRow(at, ...title) {
  const boundary = state.clustering.view.boundaries[at];
  return row(`boundary ${at}`, () => boundaryDetails(at), ...title, html("span", { class: "quiet" }, EVIDENCE.get(boundary.evidence).label));
}

function drawLists() {
  const { clustering } = state;
  const { boundaries } = clustering.view;
  const { is_tree, sizes } = clustering.workspace;
  fillList("clusters", clustering.groups.map(clusterRow));
  byId("boundaries-section").hidden = !boundaries.length;
  byId("boundaries").classList.toggle("tree", is_tree);
  byId("tree-guide").hidden = !is_tree;
  state.tree = is_tree ? branchOf([...sizes.keys()]) : null;
  const pairRow = (at) => {
    const isJoined = clustering.isInside(boundaries[at]);
    return boundaryRow(at, html("b", {}, boundaries[at].sides.map(nameOf).join(" | ")), isJoined && html("span", { class: "tag" }, "joined"));
  };
  fillList("boundaries", is_tree ? rowsOf(state.tree) : clustering.openBoundaries().map(pairRow));
  drawBranches();
}
