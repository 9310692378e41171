// Carrying edits to the report of another run. Each is described by its cells, and placed where those now are.

import { isWithin } from "./clustering.js";
import { findView, views } from "./data.js";
import { clusteringOf, NO_EDITS, withDecision, withName } from "./edits.js";
import { sum } from "./numbers.js";
import { compared, sketchOf } from "./sketches.js";

const SAME_CELLS = 0.75;

// Decisions come first, since a name may be that of a join.
export function described(edits) {
  const clusterings = views.map((shownView) => clusteringOf(shownView, edits));
  return [...clusterings.flatMap(decisionsOf), ...clusterings.flatMap(namesOf), ...edits.unplaced];
}

function decisionsOf({ workspace, view, steps }) {
  const original = clusteringOf({ workspace, view }, NO_EDITS);
  return steps.map(({ at, joins }) => {
    const { sides } = view.boundaries[at];
    const words = `${joins ? "the join of" : "the split into"} ${sides.map((side) => original.name(side)).join(" and ")}`;
    return {
      subject: workspace.subject,
      view: view.id,
      words,
      joins,
      sides: sides.map((side) => sketchOf(workspace, side)),
    };
  });
}

// Clusters with one name are described together, since the next run may have them as one.
function namesOf(clustering) {
  const { workspace, view, names, groupOf } = clustering;
  const isSplit = (parts) => !isWithin(parts, groupOf[parts[0]].parts);
  const describe = (name, clusters) => ({
    subject: workspace.subject,
    view: view.id,
    words: `the name "${name}"`,
    name,
    replaces: clustering.members(clusters.flat()).map((member) => member.name),
    isSplit: clusters.every(isSplit),
    isInJoin: clusters.every((parts) => groupOf[parts[0]].parts.length > parts.length),
    pieces: clusters.map((parts) => sketchOf(workspace, parts)),
  });
  const typed = Object.values(names).filter((entry) => entry.view === view.id);
  return [...new Set(typed.map((entry) => entry.name))].flatMap((name) => {
    const clusters = typed.filter((entry) => entry.name === name).map((entry) => entry.parts);
    const kinds = [clusters.filter(isSplit), clusters.filter((parts) => !isSplit(parts))];
    return kinds.filter((kind) => kind.length).map((kind) => describe(name, kind));
  });
}

export function placed(descriptions) {
  let edits = NO_EDITS;
  for (const edit of descriptions) {
    const shown = viewFor(edit);
    const result = shown && (edit.name ? placeName : placeDecision)(edit, clusteringOf(shown, edits), edits);
    edits = result ?? { ...edits, unplaced: [...edits.unplaced, edit] };
  }
  return edits;
}

// A level of the tree has no view of its own if it equals the recommended one.
export function viewFor({ subject, view }) {
  const workspace = views.find((candidate) => candidate.workspace.subject === subject)?.workspace;
  if (!workspace) return null;
  return findView(
    (workspace.views.find((candidate) => candidate.id === view) ?? workspace.views[workspace.first_view]).id,
  );
}

function placeDecision({ sides: [first, second], joins }, clustering, edits) {
  const { workspace, view } = clustering;
  const isSame = (cells, parts) => compared(cells, sketchOf(workspace, parts)).jaccard >= SAME_CELLS;
  const isMatch = ({ sides: [a, b] }) =>
    (isSame(first, a) && isSame(second, b)) || (isSame(first, b) && isSame(second, a));
  const at = view.boundaries.findIndex(isMatch);
  if (at >= 0)
    return clustering.isInside(view.boundaries[at]) === joins ? edits : withDecision(edits, clustering, at);
  const holdsBoth = ({ parts }) =>
    [first, second].every((side) => compared(sketchOf(workspace, parts), side).inside >= SAME_CELLS);
  return joins && clustering.groups.some(holdsBoth) ? edits : null;
}

// A name goes to every cluster that consists mostly of its cells. It never covers a name that the data has
// gained since. That of a split cluster goes only to the whole, since on the pieces it would join them again.
function placeName({ name, replaces, isSplit, isInJoin, pieces }, clustering, edits) {
  const { workspace, view, groups } = clustering;
  const isNewlyNamed = (cluster) =>
    !workspace.is_tree && /\D/.test(cluster.name) && !replaces.includes(cluster.name);
  const isFree = ({ parts }) => !clustering.typedName(parts) && !clustering.members(parts).some(isNewlyNamed);
  const share = ({ parts }) => sum(pieces.map((piece) => compared(piece, sketchOf(workspace, parts)).inside));
  const fitting = (clusters) => clusters.filter((cluster) => isFree(cluster) && share(cluster) >= SAME_CELLS);
  const isWhole = ({ parts }) =>
    pieces.some((piece) => compared(piece, sketchOf(workspace, parts)).jaccard >= SAME_CELLS);
  const inOrder = isInJoin ? [view.clusters, groups] : [groups, view.clusters];
  const targets = (isSplit ? [view.clusters.filter(isWhole)] : inOrder)
    .map(fitting)
    .find((matches) => matches.length);
  return targets?.reduce((named, { parts }) => withName(named, clustering, parts, name), edits);
}
