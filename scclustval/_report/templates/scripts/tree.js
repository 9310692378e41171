// The tree, as rows with lines beside them. Each fork's row lies between the rows of its two sides.

import { toggleChoice } from "./actions.js";
import { clusterDetails } from "./cluster_details.js";
import { keyOf } from "./clustering.js";
import { byId, fill, html, svg, swatch } from "./dom.js";
import { boundaryRow, row } from "./rows.js";
import { state } from "./state.js";
import { colorOf, EVIDENCE, nameOf, titleOf } from "./words.js";

const wholeTree = () => branchOf([...state().clustering.workspace.sizes.keys()]);
export const treeRows = () => rowsOf(wholeTree());

function branchOf(parts) {
  const { clustering } = state();
  const at = clustering.forks.get(keyOf(parts));
  const fork = clustering.view.boundaries[at];
  const children = fork && !clustering.isInside(fork) ? fork.sides.map(branchOf) : [];
  const height = children.length ? 1 + Math.max(...children.map((child) => child.height)) : 0;
  return {
    parts,
    at,
    fork,
    children,
    height,
    id: children.length ? `boundary ${at}` : `leaf ${keyOf(parts)}`,
  };
}

function rowsOf({ parts, at, fork, children, id }) {
  const genes = fork?.genes.map((list) => list.split(", ").slice(0, 2).join(", "));
  if (children.length) {
    const sides = genes.map((list, side) => list && html("i", { class: "small" }, `${"↑↓"[side]} ${list}`));
    return [...rowsOf(children[0]), boundaryRow(at, sides), ...rowsOf(children[1])];
  }
  const leaf = row(id, () => clusterDetails(parts), titleOf(parts));
  return fork
    ? [
        leaf,
        boundaryRow(at, html("span", { class: "inner" }, `inside: ${fork.sides.map(nameOf).join(" | ")}`)),
      ]
    : [leaf];
}

export function drawBranches() {
  fill("branches");
  if (!state().clustering.workspace.is_tree) return;
  const tree = wholeTree();
  const { top } = byId("branches").getBoundingClientRect();
  const width = parseFloat(getComputedStyle(byId("boundaries")).paddingLeft);
  const place = (branch) => {
    const box = byId(branch.id).getBoundingClientRect();
    return {
      x: width - ((width - 6) * branch.height) / Math.max(tree.height, 1),
      y: box.top - top + Math.min(box.height / 2, 16),
    };
  };
  const lines = (branch) => {
    const { x, y } = place(branch);
    const arm = (child) =>
      svg("path", {
        d: `M${x} ${y}V${place(child).y}H${place(child).x}`,
        stroke: child.height ? "#59636c" : colorOf(child.parts),
      });
    return (
      branch.children.length > 0 && [
        svg("path", { d: `M${x} ${y}H${width}`, class: "leader" }),
        branch.children.map((child) => [arm(child), lines(child)]),
        svg("circle", {
          cx: x,
          cy: y,
          r: 4.5,
          fill: EVIDENCE.get(branch.fork.evidence).color,
          click: () => toggleChoice(branch.id),
        }),
      ]
    );
  };
  fill("branches", lines(tree));
}

export function drawForkKey() {
  const { clustering } = state();
  const forks = clustering.workspace.is_tree
    ? clustering.view.boundaries.filter((fork) => !clustering.isInside(fork))
    : [];
  const terms = [...EVIDENCE.values()].filter(({ name }) => forks.some((fork) => fork.evidence === name));
  fill(
    "fork-key",
    terms.length > 0 && "The dot on a fork: ",
    terms.map(({ color, label, meaning }) => html("span", { title: meaning }, swatch(color), label)),
  );
}
