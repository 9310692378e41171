// The rows of the lists. Each list is one stop for the Tab key, and the arrow keys move within it.

import { toggleChoice } from "./actions.js";
import { boundaryDetails } from "./boundary_details.js";
import { button, byId, fill, html } from "./dom.js";
import { state } from "./state.js";
import { EVIDENCE } from "./words.js";

export function row(id, details, ...content) {
  const isOpen = state().choice === id;
  const opener = button(
    { id, class: "row", tabindex: -1, "aria-expanded": String(isOpen), click: () => toggleChoice(id) },
    ...content,
  );
  return html("li", {}, opener, isOpen && details());
}

export function fillList(id, rows) {
  fill(id, rows);
  (byId(id).querySelector("[aria-expanded=true]") ?? byId(id).querySelector(".row"))?.setAttribute(
    "tabindex",
    0,
  );
}

export function moveInList(event) {
  const rows = [...event.currentTarget.querySelectorAll(".row")];
  const at = rows.indexOf(event.target);
  const next =
    at >= 0 && rows[{ ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: rows.length - 1 }[event.key]];
  if (!next) return;
  event.preventDefault();
  [event.target.tabIndex, next.tabIndex] = [-1, 0];
  next.focus();
}

export function boundaryRow(at, ...title) {
  const boundary = state().clustering.view.boundaries[at];
  return row(
    `boundary ${at}`,
    () => boundaryDetails(at),
    ...title,
    html("span", { class: "quiet" }, EVIDENCE.get(boundary.evidence).label),
  );
}
