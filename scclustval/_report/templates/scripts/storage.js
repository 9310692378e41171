// The history of edits in the browser's storage. Each file has an entry, which outlives a new run.

import { described, placed, viewFor } from "./carrying.js";
import { data, handedOn } from "./data.js";
import { NO_EDITS } from "./edits.js";

const PREFIX = "scclustval edits ";
export const STORAGE_KEY = `${PREFIX}${new URL(document.baseURI).pathname} ${handedOn.copy}`;

// A sandboxed frame has no storage, and a full one takes nothing.
function succeeds(action) {
  try {
    action();
    return true;
  } catch {
    return false;
  }
}

function storedEntries() {
  const entries = new Map();
  succeeds(() => {
    for (const key of Object.keys(localStorage)) {
      if (key.startsWith(PREFIX)) entries.set(key, JSON.parse(localStorage.getItem(key)));
    }
  });
  return entries;
}

// `history` lists the edits after each step, with the view that the step was made in.
export function load() {
  const entries = storedEntries();
  const saved = entries.get(STORAGE_KEY);
  const start = { edits: handedOn.edits ?? NO_EDITS, view: handedOn.view ?? data.first_view };
  const isKept = succeeds(() => localStorage.length);
  const fresh = { history: [start], step: 0, isKept, isCarried: false, elsewhere: null };
  if (saved?.id === data.id) return { ...fresh, history: saved.history, step: saved.step };
  if (saved?.descriptions.length) {
    const carried = { edits: placed(saved.descriptions), view: viewFor(saved.last)?.view.id ?? start.view };
    return { ...fresh, history: [start, carried], step: 1, isCarried: true };
  }
  const twin = [...entries.values()].find((entry) => entry.id === data.id && entry.descriptions.length);
  return { ...fresh, elsewhere: twin && !handedOn.copy ? twin.history[twin.step] : null };
}

export function save({ history, step }, subject) {
  const { edits, view } = history[step];
  const entry = { id: data.id, history, step, last: { subject, view }, descriptions: described(edits) };
  return succeeds(() => localStorage.setItem(STORAGE_KEY, JSON.stringify(entry)));
}
