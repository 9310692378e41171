// The reader's edits: the decisions in each view, the names in each result, and those that have no place here.

import { Clustering, keyOf } from "./clustering.js";

export const NO_EDITS = { decisions: {}, names: {}, unplaced: [] };

const entryOf = (record, key) => (Object.hasOwn(record, key) ? record[key] : undefined);

export function clusteringOf({ workspace, view }, edits) {
  return new Clustering(
    workspace,
    view,
    entryOf(edits.decisions, view.id),
    entryOf(edits.names, workspace.key),
  );
}

export function withDecision(edits, clustering, at) {
  return { ...edits, decisions: { ...edits.decisions, [clustering.view.id]: clustering.toggled(at) } };
}

// An empty name takes the typed one away.
export function withName(edits, { workspace, view }, parts, name) {
  const names = { ...entryOf(edits.names, workspace.key), [keyOf(parts)]: { name, parts, view: view.id } };
  if (!name) delete names[keyOf(parts)];
  return { ...edits, names: { ...edits.names, [workspace.key]: names } };
}

export function isEdited(edits, view) {
  const typed = Object.values(edits.names).flatMap(Object.values);
  return entryOf(edits.decisions, view.id)?.length > 0 || typed.some((entry) => entry.view === view.id);
}
