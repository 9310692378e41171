// The clusters that a view has once some boundaries are joined.

import { sum } from "./numbers.js";

export const keyOf = (parts) => parts.join();
const ascending = (parts) => [...parts].sort((a, b) => a - b);
export const bothSides = (boundary) => ascending(boundary.sides.flat());
export const isWithin = (parts, whole) => parts.every((part) => whole.includes(part));

function added(counts) {
  const totals = new Map();
  for (const [name, count] of counts) totals.set(name, count + (totals.get(name) ?? 0));
  return [...totals];
}

export class Clustering {
  // Each of the `decisions` is the position of a boundary that was joined or, if it was joined, kept apart.
  // `names` holds the typed names by key.
  constructor(workspace, view, decisions = [], names = {}) {
    Object.assign(this, { workspace, view, decisions, names });
    this.described = new Map(workspace.other_clusters.map((cluster) => [keyOf(cluster.parts), cluster]));
    for (const level of [...workspace.views, view]) {
      for (const cluster of level.clusters)
        this.described.set(keyOf(cluster.parts), { ...cluster, view: level });
    }
    this.startOf = [];
    for (const cluster of view.clusters) for (const part of cluster.parts) this.startOf[part] = cluster;
    this.forks = new Map(
      workspace.is_tree ? view.boundaries.map((fork, at) => [keyOf(bothSides(fork)), at]) : [],
    );
    this.regroup(this.positions((boundary) => this.isInside(boundary, this.startOf)));
    this.steps = decisions.map((at) => this.decide(at));
    const place = (group) => view.clusters.indexOf(this.startOf[group.parts[0]]);
    this.groups = [...new Set(this.groupOf)].sort((a, b) => place(a) - place(b));
  }

  regroup(joined) {
    this.joined = joined;
    this.groupOf = this.connect(joined);
  }

  decide(at) {
    const joins = !this.isInside(this.view.boundaries[at]);
    this.regroup(joins ? this.joining(at) : this.keeping(at));
    return { at, joins };
  }

  // If the last decision on these cells was on this boundary, it is taken back, so all is as it was before.
  toggled(at) {
    const touched = new Set(this.view.boundaries[at].sides.flatMap((side) => this.groupOf[side[0]].parts));
    const isNear = (position) => bothSides(this.view.boundaries[position]).some((part) => touched.has(part));
    const last = this.decisions.findLastIndex(isNear);
    if (this.decisions[last] !== at) return [...this.decisions, at];
    return this.decisions.filter((_, place) => place !== last);
  }

  positions(test) {
    return this.view.boundaries.flatMap((boundary, at) => (test(boundary, at) ? [at] : []));
  }

  isInside({ sides }, groupOf = this.groupOf) {
    return groupOf[sides[0][0]] === groupOf[sides[1][0]];
  }

  // Gives each part its group. A result without boundaries has only its own clusters.
  connect(joined) {
    const groupOf = this.workspace.sizes.map((_, part) => ({ parts: [part] }));
    for (const at of joined) {
      const [first, second] = this.view.boundaries[at].sides.map((side) => groupOf[side[0]]);
      const group = first === second ? first : { parts: ascending([...first.parts, ...second.parts]) };
      for (const part of group.parts) groupOf[part] = group;
    }
    return groupOf;
  }

  // In a tree, joining a fork joins all below it.
  joining(at) {
    const whole = bothSides(this.view.boundaries[at]);
    return this.positions(
      (boundary, position) => this.joined.includes(position) || isWithin(bothSides(boundary), whole),
    );
  }

  // Keeping two sides apart also undoes the joins that would still connect them.
  keeping(at) {
    const boundary = this.view.boundaries[at];
    const without = (test) =>
      this.joined.filter((position) => !test(bothSides(this.view.boundaries[position])));
    const joined = without((whole) => isWithin(bothSides(boundary), whole));
    if (!this.isInside(boundary, this.connect(joined))) return joined;
    return without((whole) => isWithin(boundary.sides[1], whole));
  }

  size(parts) {
    return sum(parts.map((part) => this.workspace.sizes[part]));
  }

  // The view's own clusters that some parts lie in, the largest first.
  members(parts) {
    return [...new Set(parts.map((part) => this.startOf[part]))].sort(
      (a, b) => this.size(b.parts) - this.size(a.parts),
    );
  }

  typedName(parts) {
    return this.names[keyOf(parts)]?.name;
  }

  name(parts) {
    return this.typedName(parts) ?? this.givenName(parts);
  }

  // A join is named as in "0+4", and the pieces of cluster 3 are "3.1" and "3.2".
  givenName(parts) {
    const members = this.members(parts);
    if (members.length > 1) {
      const names = this.view.clusters
        .filter((cluster) => members.includes(cluster))
        .map((cluster) => this.name(cluster.parts));
      return [...new Set(names)].join("+");
    }
    let { name, parts: whole } = members[0];
    while (whole.length > parts.length) {
      const { sides } = this.view.boundaries[this.forks.get(keyOf(whole))];
      const side = sides.findIndex((sideParts) => isWithin(parts, sideParts));
      [name, whole] = [`${this.typedName(whole) ?? name}.${side + 1}`, sides[side]];
    }
    return name;
  }

  // What is known of some parts. A join of the user's own clusters was never judged, and has their sums.
  describe(parts) {
    if (this.described.has(keyOf(parts))) return this.described.get(keyOf(parts));
    const members = this.members(parts);
    return {
      parts,
      members,
      color: members[0].color,
      verdict: "",
      action: "",
      flags: [],
      reason: [],
      nearest: [],
      markers: {},
      quality: {},
      scores: {},
      confusions: [],
      dot_genes: members.flatMap((member) => member.dot_genes.slice(0, 2)),
      samples: Object.fromEntries(added(members.flatMap((member) => Object.entries(member.samples)))),
      overlaps: added(members.flatMap((member) => member.overlaps)),
    };
  }

  // The boundaries that can be decided now: in a tree, those between the groups and the first inside each.
  openBoundaries() {
    const isGroup = (parts) => this.groupOf[parts[0]].parts.length === parts.length;
    return this.positions(
      (position) => !this.workspace.is_tree || !this.isInside(position) || isGroup(bothSides(position)),
    );
  }
}
