// The stored verdicts and actions in plain words, and clusters under their current names.

const byName = (terms) => new Map(terms.map((term) => [term.name, term]));
const ACTIONS = byName(data.vocabulary.actions); // the most urgent first
const EVIDENCE = byName(data.vocabulary.evidence);

const nameOf = (parts) => state.clustering.name(parts);
const colorOf = (parts) => state.clustering.describe(parts).color;

// A name that chooses its cluster when clicked. The keyboard reaches the same cluster in the list.
function mention(parts) {
  const isOneGroup = isWithin(parts, state.clustering.groupOf[parts[0]].parts);
  return html("span", isOneGroup ? { class: "mention", click: () => chooseGroupOf(parts[0]) } : {}, nameOf(parts));
}

const sentences = (text) => text.map((piece) => (typeof piece === "string" ? piece : mention(piece)));
const listed = (items) => items.flatMap((item, at) => (at ? [", ", item] : [item]));
const tag = ({ label, meaning, color }) => html("span", { class: "tag", title: meaning, style: `background: ${color}38` }, label);
const actionTag = (action) => action && tag(ACTIONS.get(action));
