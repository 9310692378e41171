// What opens below the chosen cluster.

import { choose, rename } from "./actions.js";
import { isWithin, keyOf } from "./clustering.js";
import { button, html, table } from "./dom.js";
import { formatted, percent } from "./numbers.js";
import { state } from "./state.js";
import { listed, mention, nameOf, sentences } from "./words.js";

const SPLIT_IN_TREE =
  "To split it, choose the boundary inside it. A small piece may come off first, and then you split the rest again.";
const SPLIT_ELSEWHERE =
  "Your own clusters cannot be split in this page. The audit has stored labels with this split made, in the column of obs that ends in _split.";

const largestFirst = (pairs) => [...pairs].sort((a, b) => b[1] - a[1]);

export function clusterDetails(parts) {
  const { clustering } = state();
  const cluster = clustering.describe(parts);
  const size = clustering.size(parts);
  const shares = (pairs) =>
    largestFirst(pairs).map(([name, count]) => [name, formatted(count), percent(count / size)]);
  return html(
    "div",
    { id: "details" },
    nameField(parts),
    html("p", { class: "reason" }, reasonOf(cluster)),
    cluster.action === "split" &&
      html("p", { class: "quiet" }, clustering.workspace.is_tree ? SPLIT_IN_TREE : SPLIT_ELSEWHERE),
    confusionLines(cluster),
    boundaryButtons(parts),
    html(
      "div",
      { class: "tables" },
      markerTables(cluster),
      table(
        `Its cells in ${clustering.workspace.compared_with}`,
        ["cluster", "cells", "share"],
        shares(cluster.overlaps),
      ),
      table("Samples", ["sample", "cells", "share"], shares(Object.entries(cluster.samples))),
      qualityTable(cluster),
    ),
    scoreLine(cluster.scores),
  );
}

function nameField(parts) {
  const { clustering } = state();
  const field = html("input", {
    id: "name",
    value: clustering.typedName(parts) ?? "",
    placeholder: clustering.givenName(parts),
    autocomplete: "off",
    keydown: (event) => event.key === "Enter" && !event.isComposing && rename(parts, field.value),
    change: () => afterPointer(() => state().clustering === clustering && rename(parts, field.value)),
  });
  const isShared = clustering.groups.filter((group) => nameOf(group.parts) === nameOf(parts)).length > 1;
  return html(
    "p",
    {},
    html("label", {}, "Name ", field),
    isShared &&
      html("span", { class: "quiet" }, " Another cluster has this name too, so both get one label."),
  );
}

// A click elsewhere ends the typing. Redrawing at once would take its target from under the pointer.
function afterPointer(action) {
  if (!document.querySelector(":active:not(html)")) return setTimeout(action);
  addEventListener("click", action, { once: true, capture: true });
}

function reasonOf(cluster) {
  if (cluster.members) {
    return [
      "You joined ",
      listed(cluster.members.map((member) => member.name)),
      ". Audit the exported labels to have them judged as one.",
    ];
  }
  if (!cluster.view || cluster.view === state().clustering.view) return sentences(cluster.reason);
  const level = ` It was judged in the view "${cluster.view.title}".`;
  return [sentences(cluster.reason), html("span", { class: "quiet" }, level)];
}

function confusionLines({ confusions }) {
  const overlapping = confusions.filter(([, , overlaps]) => overlaps).map(([other]) => mention(other));
  const doubted = largestFirst(confusions)
    .filter(([, count]) => count)
    .map(([other, count]) => [`${formatted(count)} among `, mention(other)]);
  return [
    overlapping.length > 0 &&
      html("p", {}, "It overlaps ", listed(overlapping), ", so a cell between them could belong to either."),
    doubted.length > 0 &&
      html(
        "p",
        {},
        "Some of its cells lie among another cluster, and may be mislabelled: ",
        listed(doubted),
        ".",
      ),
  ];
}

// The boundaries around a cluster, and those inside it. In a tree these are the fork above it and the one below.
function boundaryButtons(parts) {
  const { clustering } = state();
  const { boundaries } = clustering.view;
  const { is_tree } = clustering.workspace;
  const buttons = clustering.openBoundaries().flatMap((at) => {
    const { sides } = boundaries[at];
    const others = sides.filter((side) => !isWithin(side, parts));
    if (
      others.length === 2 ||
      (is_tree && others.length && !sides.some((side) => keyOf(side) === keyOf(parts)))
    )
      return [];
    const text = others.length ? `with ${nameOf(others[0])}` : `inside: ${sides.map(nameOf).join(" and ")}`;
    return [button({ click: () => choose(`boundary ${at}`) }, text)];
  });
  return buttons.length > 0 && html("p", { class: "buttons" }, "Boundaries: ", buttons);
}

function markerTables({ markers, nearest }) {
  const rows = (genes = []) =>
    genes.map(([gene, effect, inside, others]) => [
      html("i", {}, gene),
      effect?.toFixed(1),
      percent(inside),
      percent(others),
    ]);
  const headings = ["gene", "effect", "here", "there"];
  return [
    table("Higher than in the rest", headings, rows(markers.rest)),
    markers.nearest && table(["Higher than in ", mention(nearest)], headings, rows(markers.nearest)),
  ];
}

function qualityTable({ quality, nearest }) {
  const other = nearest.length ? state().clustering.describe(nearest).quality : {};
  const hasOther = Object.keys(other).length > 0;
  const rows = Object.entries(quality).map(([name, median]) => [
    name,
    formatted(median),
    ...(hasOther ? [formatted(other[name])] : []),
  ]);
  return table("Quality (medians)", ["measure", "here", ...(hasOther ? [mention(nearest)] : [])], rows);
}

export function scoreLine(scores) {
  const values = Object.entries(scores).map(([name, value]) => `${name} ${value.toFixed(2)}`);
  return (
    values.length > 0 &&
    html("p", { class: "quiet small" }, `Scores, explained at the end: ${values.join(", ")}.`)
  );
}
