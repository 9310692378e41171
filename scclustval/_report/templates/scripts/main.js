// Everything is drawn from the address and the edits, so Back, Undo and a reload cannot leave a part behind.

function render() {
  const focused = document.activeElement?.id;
  readAddress();
  drawAdvice();
  drawLists();
  drawPicture();
  drawDots();
  drawExports();
  byId("clear").disabled = !state.chosen;
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

// Brings the chosen row into sight with its details, below the picture where that stays at the top.
function revealChoice() {
  const opener = state.chosen && byId(state.chosen.id);
  if (!opener) return;
  const [side, columns, box] = [byId("side"), byId("columns"), opener.parentElement].map((own) => own.getBoundingClientRect());
  const ceiling = side.left < box.right ? side.height : 0;
  const needed = Math.max(0, box.bottom - innerHeight, columns.top + side.height - innerHeight);
  scrollBy(0, Math.min(needed, box.top - ceiling, columns.bottom - side.height));
  if (camera.zoom > 1) zoomBy(1);
  opener.focus({ preventScroll: true });
}

function onKey(event) {
  if (event.key === "Escape" && state.chosen) {
    const { id } = state.chosen;
    if (event.target.id === "name") event.target.value = event.target.defaultValue;
    choose(null);
    byId(id).focus();
  } else if (event.key === "z" && (event.ctrlKey || event.metaKey) && event.target.id !== "name") {
    undo();
  }
}

byId("work").hidden = false;
byId("undo").addEventListener("click", undo);
byId("start-over").addEventListener("click", startOver);
byId("clear").addEventListener("click", () => choose(null));
for (const id of ["clusters", "boundaries"]) byId(id).addEventListener("keydown", moveInList);
if (canvas) listenToPicture();
listenToExports();
addEventListener("keydown", onKey);
addEventListener("popstate", () => (render(), revealChoice()));
addEventListener("resize", () => (drawBranches(), drawPicture()));
addEventListener("storage", () => ((state.history = storedHistory()), render())); // the page is open twice
render();
