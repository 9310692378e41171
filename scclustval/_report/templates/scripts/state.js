// What the reader has chosen, which lives in the address, and has edited, which lives in the browser's storage.

const unedited = document.documentElement.cloneNode(true);
const data = JSON.parse(byId("data").textContent);
const handedOn = JSON.parse(byId("edits").textContent); // by whoever saved this copy
const STORAGE_KEY = `scclustval ${data.id} ${handedOn.copy}`;
const MAX_UNDO = 100;

const state = { history: storedHistory(), clustering: null, chosen: null, tree: null, isSaved: true };

function storedHistory() {
  try {
    return JSON.parse(localStorage.getItem(STORAGE_KEY)) ?? [handedOn.edits];
  } catch {
    return [handedOn.edits];
  }
}

function setHistory(history) {
  state.history = history.slice(-MAX_UNDO);
  try {
    localStorage.setItem(STORAGE_KEY, JSON.stringify(state.history));
  } catch {
    state.isSaved = false;
  }
  render();
}

// Edits hold the joined boundaries of each view, and the typed names of each result.
const currentEdits = () => state.history.at(-1);

function edit(kind, id, value) {
  setHistory([...state.history, { ...currentEdits(), [kind]: { ...currentEdits()[kind], [id]: value } }]);
}

function rename(parts, typed) {
  const { clustering } = state;
  const names = { ...clustering.names, [keyOf(parts)]: typed.trim().replace(/\s+/g, " ") };
  if (["", clustering.givenName(parts)].includes(names[keyOf(parts)])) delete names[keyOf(parts)];
  if (names[keyOf(parts)] !== clustering.names[keyOf(parts)]) edit("names", clustering.workspace.key, names);
}

function toggleJoin(at) {
  const { clustering } = state;
  const isJoined = clustering.isInside(clustering.view.boundaries[at]);
  edit("joined", clustering.view.id, isJoined ? clustering.keeping(at) : clustering.joining(at));
}

const undo = () => state.history.length > 1 && setHistory(state.history.slice(0, -1));
const startOver = () => setHistory([...state.history, { joined: {}, names: {} }]);

// A choice is "cluster 0,1", "leaf 0,1" (the same, in the tree) or "boundary 3".
function readAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  const views = data.workspaces.flatMap((workspace) => workspace.views.map((view) => ({ workspace, view })));
  const find = (id) => views.find(({ view }) => view.id === id);
  const { workspace, view } = find(address.get("view")) ?? find(handedOn.view ?? data.first_view);
  const own = (edits, id) => (Object.hasOwn(edits, id) ? edits[id] : null);
  const { joined, names } = currentEdits();
  state.clustering = new Clustering(workspace, view, own(joined, view.id), own(names, workspace.key) ?? {});
  state.chosen = parseChoice(address.get("choice") ?? "");
}

function parseChoice(id) {
  const { clustering } = state;
  const [kind, value] = id.split(" ");
  const at = kind === "boundary" ? clustering.openBoundaries().find((own) => String(own) === value) : undefined;
  if (at !== undefined) return { id, at, sides: clustering.view.boundaries[at].sides };
  const group = ["cluster", "leaf"].includes(kind) && clustering.groups.find((own) => keyOf(own.parts) === value);
  return group ? { id, sides: [group.parts] } : null;
}

function go(view, choice) {
  const hash = `#${new URLSearchParams(choice ? { view, choice } : { view })}`;
  if (hash !== location.hash) history.pushState(null, "", hash);
  render();
  revealChoice();
}

const choose = (id) => go(state.clustering.view.id, id);
const toggleChoice = (id) => choose(id === state.chosen?.id ? null : id);
const chooseGroupOf = (part) => choose(`cluster ${keyOf(state.clustering.groupOf[part].parts)}`);
