// The stored verdicts and actions in plain words, and clusters under their current names.

const ACTIONS = {
  remove: "Remove",
  integrate: "Integrate the batches",
  merge: "Join to a neighbour",
  split: "Split",
  check: "Check",
  choose: "Your choice",
  keep: "Keep",
};

const EVIDENCE = {
  distinct: "well separated",
  continuous: "no gap, but reproducible",
  graded: "a gradual difference",
  arbitrary: "no sign of a difference",
  "too small": "too few cells to tell",
  batch: "only batches differ",
  unspanned: "no sample has both sides",
  condition: "follows the condition",
};

const nameOf = (parts) => state.clustering.name(parts);
const colorOf = (parts) => state.clustering.describe(parts).color;

// A name that chooses its cluster when clicked. The keyboard reaches the same cluster in the list.
function mention(parts) {
  const isOneGroup = isWithin(parts, state.clustering.groupOf[parts[0]].parts);
  return html("span", isOneGroup ? { class: "mention", click: () => chooseGroupOf(parts[0]) } : {}, nameOf(parts));
}

const sentences = (text) => text.map((piece) => (typeof piece === "string" ? piece : mention(piece)));
const listed = (items) => items.flatMap((item, at) => (at ? [", ", item] : [item]));
const actionTag = (action) => action && html("span", { class: `tag ${action}` }, ACTIONS[action]);
