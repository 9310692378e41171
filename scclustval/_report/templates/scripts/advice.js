// The top of the page: the views, the advice, and what has become of the reader's edits.

import { forgetUnplaced, showView, takeOver } from "./actions.js";
import { viewFor } from "./carrying.js";
import { views } from "./data.js";
import { button, byId, fill, html } from "./dom.js";
import { isEdited } from "./edits.js";
import { counted } from "./numbers.js";
import { state } from "./state.js";
import { sentences, tag } from "./words.js";

const NOT_KEPT =
  "Your edits need saving: the page cannot keep them here. Save them at the end of the page before you close it.";

const paragraph = (text) => html("p", {}, sentences(text));
const adviceRow = (row) => [html("dt", {}, tag(row)), html("dd", {}, sentences(row.text))];

export function drawAdvice() {
  const { view, workspace, groups } = state().clustering;
  const remarks = [...view.context, ...view.joins];
  const [now, atFirst] = [groups, view.clusters].map((clusters) =>
    clusters.map((cluster) => cluster.parts).join(" "),
  );
  fill("views", views.length > 1 && views.map(viewButton));
  byId("verdict").className = view.status;
  fill(
    "verdict",
    html("h1", {}, view.headline),
    now !== atFirst &&
      notice("Some clusters have been joined or split in this page. This advice is for them as they were."),
    html("dl", {}, view.advice.map(adviceRow)),
    view.calm_line.length > 0 && html("p", { id: "calm", class: "quiet" }, sentences(view.calm_line)),
    view.alerts.map((text) => html("p", { class: "alert" }, sentences(text))),
    workspace.not_checked.length > 0 &&
      html("p", { class: "quiet" }, `Not checked: ${workspace.not_checked.join(", ")}.`),
    remarks.length > 0 &&
      html("details", {}, html("summary", {}, "More on these clusters"), remarks.map(paragraph)),
  );
  fill("notices", editNotices());
}

function viewButton({ view }, at) {
  const attributes = {
    id: `view-${at}`,
    "aria-pressed": String(view.id === state().view),
    click: () => showView(view.id),
  };
  return button(attributes, view.title, isEdited(state().edits, view) && ", edited");
}

const notice = (...content) => html("p", { class: "weak" }, content);

function editNotices() {
  const { edits, isKept, isCarried, elsewhere } = state();
  const lost = edits.unplaced.filter(viewFor).map((edit) => edit.words);
  const waiting = edits.unplaced.filter((edit) => !viewFor(edit));
  const subjects = [...new Set(waiting.map((edit) => edit.subject))].join(" and ");
  const hasPlaced = views.some(({ view }) => isEdited(edits, view));
  return [
    !isKept && notice(NOT_KEPT),
    isCarried &&
      hasPlaced &&
      notice(
        "The results have changed since you edited them. Your edits were put on the clusters that still hold those cells, so check them.",
      ),
    lost.length > 0 &&
      notice(
        `Could not be placed on these clusters: ${lost.join("; ")}. `,
        button({ id: "forget", click: forgetUnplaced }, "Forget them"),
      ),
    waiting.length > 0 &&
      notice(
        `This report does not show ${subjects}, where you made ${counted(waiting.length, "edit")}. Those return with a report that does.`,
      ),
    elsewhere &&
      notice(
        "You have edited the same report under another file name. ",
        button({ id: "take-over", click: () => takeOver(elsewhere) }, "Use those edits here"),
      ),
  ];
}
