// Starts the page, and draws whatever a change of the state affects.

import { choose, redo, showAll, undo } from "./actions.js";
import { followAddress } from "./address.js";
import { drawAdvice } from "./advice.js";
import { byId, copyOnClick, onClick } from "./dom.js";
import { drawDots, listenToDots } from "./dots.js";
import { drawExports, listenToExports } from "./exports.js";
import { drawLists } from "./lists.js";
import { drawMethods } from "./methods.js";
import { drawPicture, listenToPicture, zoomBy } from "./picture.js";
import { moveInList } from "./rows.js";
import { change, state, subscribe } from "./state.js";
import { load, STORAGE_KEY } from "./storage.js";
import { drawBranches } from "./tree.js";

function render(now, before = {}) {
  const focused = document.activeElement?.id;
  const hasNewClusters = now.clustering !== before.clustering;
  if (hasNewClusters) for (const draw of [drawAdvice, drawDots, drawExports, drawMethods]) draw();
  if (hasNewClusters || now.choice !== before.choice) drawLists();
  drawPicture();
  byId("clear").disabled = !now.chosen && now.camera.zoom === 1;
  byId("undo").disabled = now.step === 0;
  byId("redo").disabled = now.step === now.history.length - 1;
  if (focused) byId(focused)?.focus({ preventScroll: true });
  if (now.choice && (now.choice !== before.choice || now.view !== before.view)) revealChoice();
}

// Brings the chosen row into sight with its details, below the picture where that stays at the top.
function revealChoice() {
  const opener = byId(state().choice);
  if (!opener) return;
  const [side, columns, box] = [byId("side"), byId("columns"), opener.parentElement].map((element) =>
    element.getBoundingClientRect(),
  );
  const ceiling = side.left < box.right ? side.height : 0;
  const needed = Math.max(0, box.bottom - innerHeight, columns.top + side.height - innerHeight);
  scrollBy(0, Math.min(needed, box.top - ceiling, columns.bottom - side.height));
  if (state().camera.zoom > 1) zoomBy(1);
  opener.focus({ preventScroll: true });
}

function onKey(event) {
  const { choice } = state();
  const isTyping = event.target.id === "name";
  if (event.key === "Escape" && choice) {
    if (isTyping) event.target.value = event.target.defaultValue;
    choose(null);
    byId(choice)?.focus();
  } else if ((event.ctrlKey || event.metaKey) && !isTyping) {
    const key = event.key.toLowerCase();
    if (key === "z" && !event.shiftKey) undo();
    else if (key === "z" || key === "y") redo();
  }
}

function start() {
  byId("fallback").remove();
  for (const id of ["work", "copy-methods"]) byId(id).hidden = false;
  onClick("undo", undo);
  onClick("redo", redo);
  onClick("clear", showAll);
  copyOnClick("copy-methods", "methods-text");
  for (const id of ["clusters", "boundaries"]) byId(id).addEventListener("keydown", moveInList);
  for (const listen of [listenToPicture, listenToDots, listenToExports]) listen();
  addEventListener("keydown", onKey);
  addEventListener("resize", drawBranches);
  addEventListener("resize", drawPicture);
  addEventListener("storage", (event) => event.key === STORAGE_KEY && change(load())); // the page is open twice
  render(state());
  subscribe(render);
  followAddress();
}

// An older browser lacks one of these or cannot read the script, and keeps the plain page with its message.
if (window.DecompressionStream && Array.prototype.findLastIndex) start();
