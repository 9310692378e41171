// The methods paragraph of the view on the screen, with what the reader has done to its clusters.

import { keyOf } from "./clustering.js";
import { byId, fill, html } from "./dom.js";
import { counted } from "./numbers.js";
import { state } from "./state.js";

const spelled = (items) => new Intl.ListFormat("en-GB").format(items);
const quoted = (name) => (/^\d+$/.test(name) ? name : `"${name}"`);

function editSentences(clustering) {
  const { view, groups, groupOf } = clustering;
  const named = (clusters) => spelled(clusters.map(({ parts }) => quoted(clustering.name(parts))));
  const joins = groups
    .map(({ parts }) => view.clusters.filter((cluster) => clustering.members(parts).includes(cluster)))
    .filter((members) => members.length > 1);
  const splits = view.clusters.filter(({ parts }) => new Set(parts.map((part) => groupOf[part])).size > 1);
  const nLabels = new Set(groups.map(({ parts }) => clustering.name(parts))).size;
  const isNamed = [...groups, ...view.clusters].some(({ parts }) => keyOf(parts) in clustering.names);
  const isRegrouped = joins.length > 0 || splits.length > 0 || nLabels < groups.length;
  return [
    joins.length > 0 && `These clusters were then joined manually: ${joins.map(named).join("; ")}.`,
    splits.length > 0 && `These were split manually, at forks of the tree: ${named(splits)}.`,
    isNamed && "Clusters were named manually.",
    nLabels < groups.length && "Those with the same name were given one label.",
    isRegrouped &&
      `This left ${counted(nLabels, "label")}. The scores above are for the clusters before these changes.`,
  ].filter(Boolean);
}

export function drawMethods() {
  const { clustering } = state();
  const { analyses, software, references } = clustering.view.methods;
  byId("methods-view").textContent = `This describes the view "${clustering.view.title}", with your edits.`;
  fill(
    "methods-text",
    html("p", {}, [analyses, ...editSentences(clustering), software].join(" ")),
    html(
      "ul",
      { class: "quiet small" },
      references.map((reference) => html("li", {}, reference)),
    ),
  );
}
