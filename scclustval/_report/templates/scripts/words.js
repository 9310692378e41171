// The stored verdicts and actions in plain words, and clusters under their current names.

import { chooseGroupOf } from "./actions.js";
import { isWithin } from "./clustering.js";
import { data } from "./data.js";
import { html, swatch } from "./dom.js";
import { counted } from "./numbers.js";
import { state } from "./state.js";

const byName = (terms) => new Map(terms.map((term) => [term.name, term]));
const ACTIONS = byName(data.vocabulary.actions);
export const EVIDENCE = byName(data.vocabulary.evidence);

export const nameOf = (parts) => state().clustering.name(parts);
export const colorOf = (parts) => state().clustering.describe(parts).color;

// A name that chooses its cluster when clicked. The keyboard reaches the same cluster in the list.
export function mention(parts) {
  const isOneGroup = isWithin(parts, state().clustering.groupOf[parts[0]].parts);
  return html(
    "span",
    isOneGroup ? { class: "mention", click: () => chooseGroupOf(parts[0]) } : {},
    nameOf(parts),
  );
}

export const sentences = (text) => text.map((piece) => (typeof piece === "string" ? piece : mention(piece)));
export const listed = (items) => items.flatMap((item, at) => (at ? [", ", item] : [item]));
export const tag = ({ label, meaning = null, color = null }) =>
  html("span", { class: "tag", title: meaning, style: color && `background: ${color}38` }, label);

// A choice is no problem, so it gets no colour.
export function actionTag(action) {
  const term = ACTIONS.get(action);
  return term && tag(action === "choose" ? { ...term, color: null } : term);
}

export const titleOf = (parts) => [
  html("b", {}, swatch(colorOf(parts)), nameOf(parts)),
  html("span", { class: "quiet" }, counted(state().clustering.size(parts), "cell")),
];
