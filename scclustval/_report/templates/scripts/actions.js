// What the reader can do.

import { WHOLE } from "./camera.js";
import { keyOf } from "./clustering.js";
import { NO_EDITS, withDecision, withName } from "./edits.js";
import { change, state } from "./state.js";

const MAX_UNDO = 100;

export const showView = (view) => change({ view, choice: null });
export const showAll = () => change({ choice: null, camera: WHOLE });
export const choose = (choice) => change({ choice });
export const toggleChoice = (id) => choose(id === state().choice ? null : id);
export const chooseGroupOf = (part) => choose(`cluster ${keyOf(state().clustering.groupOf[part].parts)}`);

function record(edits, { view, choice } = state()) {
  const past = state().history.slice(0, state().step + 1);
  const history = [...past, { edits, view, choice }].slice(-MAX_UNDO);
  change({ history, step: history.length - 1, view, isCarried: false, elsewhere: null }, { isEdit: true });
}

export function rename(parts, typed) {
  const { clustering, edits } = state();
  const tidy = typed.trim().replace(/\s+/g, " ");
  const name = tidy === clustering.givenName(parts) ? "" : tidy;
  if (name !== (clustering.typedName(parts) ?? "")) record(withName(edits, clustering, parts, name));
}

export const toggleJoin = (at) => record(withDecision(state().edits, state().clustering, at));
export const startOver = () => record(NO_EDITS);
export const forgetUnplaced = () => record({ ...state().edits, unplaced: [] });
export const takeOver = (entry) => record(entry.edits, entry);

// Both show the view and the choice of the edit that they take back or repeat.
export const undo = () => moveTo(state().step - 1, state().step);
export const redo = () => moveTo(state().step + 1, state().step + 1);

function moveTo(step, shownStep) {
  const { history } = state();
  if (!history[step]) return;
  const { view, choice = null } = history[shownStep];
  change({ step, view, choice, isCarried: false }, { isEdit: true });
}
