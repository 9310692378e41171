// The list of clusters, and the boundaries as a list or a tree.

import { clusterDetails } from "./cluster_details.js";
import { keyOf } from "./clustering.js";
import { byId, html } from "./dom.js";
import { boundaryRow, fillList, row } from "./rows.js";
import { state } from "./state.js";
import { drawBranches, drawForkKey, treeRows } from "./tree.js";
import { actionTag, EVIDENCE, nameOf, titleOf } from "./words.js";

const N_GENES_IN_ROW = 3;

function clusterRow({ parts }) {
  const cluster = state().clustering.describe(parts);
  const genes = (cluster.markers.rest ?? []).slice(0, N_GENES_IN_ROW).map(([gene]) => gene);
  const findings = [
    cluster.members ? "joined by you" : EVIDENCE.get(cluster.verdict)?.label,
    ...cluster.flags,
  ].filter(Boolean);
  return row(
    `cluster ${keyOf(parts)}`,
    () => clusterDetails(parts),
    titleOf(parts),
    actionTag(cluster.action),
    html(
      "span",
      { class: "second quiet" },
      findings.join(", "),
      genes.length > 0 && [" · ", html("i", {}, genes.join(", "))],
    ),
  );
}

export function drawLists() {
  const { clustering } = state();
  const { boundaries } = clustering.view;
  const { is_tree } = clustering.workspace;
  fillList("clusters", clustering.groups.map(clusterRow));
  byId("boundaries-section").hidden = !boundaries.length;
  byId("boundaries").classList.toggle("tree", is_tree);
  byId("tree-guide").hidden = !is_tree;
  const pairRow = (at) => {
    const isJoined = clustering.isInside(boundaries[at]);
    return boundaryRow(
      at,
      html("b", {}, boundaries[at].sides.map(nameOf).join(" | ")),
      isJoined && html("span", { class: "tag" }, "joined"),
    );
  };
  fillList("boundaries", is_tree ? treeRows() : clustering.openBoundaries().map(pairRow));
  drawForkKey();
  drawBranches();
}
