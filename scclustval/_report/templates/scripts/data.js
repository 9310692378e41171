// What the file holds. model.py describes the records.

export const unedited = document.documentElement.cloneNode(true);
export const data = JSON.parse(document.getElementById("data").textContent);
export const handedOn = JSON.parse(document.getElementById("edits").textContent); // by whoever saved this copy

export const views = data.workspaces.flatMap((workspace) =>
  workspace.views.map((view) => ({ workspace, view })),
);
export const findView = (id) => views.find(({ view }) => view.id === id);

export const NO_SCORE = 255;
export const bytesOf = (base64) => Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
