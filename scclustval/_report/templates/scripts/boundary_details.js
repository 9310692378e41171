// What opens below the chosen boundary.

import { toggleJoin } from "./actions.js";
import { scoreLine } from "./cluster_details.js";
import { button, html, svg, swatch, table } from "./dom.js";
import { formatted, sum } from "./numbers.js";
import { state } from "./state.js";
import { colorOf, listed, mention, nameOf, sentences } from "./words.js";

export function boundaryDetails(at) {
  const { clustering } = state();
  const boundary = clustering.view.boundaries[at];
  const { sides, compared, genes } = boundary;
  const isPart = compared.flat().length < sides.flat().length;
  const [first, second] = sides.map((side) => new Map(Object.entries(clustering.describe(side).samples)));
  const samples = [...new Set([...first.keys(), ...second.keys()])].sort((a, b) =>
    a.localeCompare(b, "en", { numeric: true }),
  );
  const counts = samples.map((name) => [
    name,
    formatted(first.get(name) ?? 0),
    formatted(second.get(name) ?? 0),
  ]);
  return html(
    "div",
    { id: "details" },
    isPart &&
      html(
        "p",
        { class: "quiet" },
        "The two sides come closest between ",
        listed(compared.map(mention)),
        ".",
      ),
    html("p", { class: "reason" }, sentences(boundary.reason)),
    html(
      "p",
      {},
      button(
        { id: "join", class: "main", click: () => toggleJoin(at) },
        clustering.isInside(boundary) ? "Keep the two apart" : "Join the two",
      ),
    ),
    sides.map(
      (side, index) =>
        genes[index] && html("p", {}, "Higher in ", mention(side), ": ", html("i", {}, genes[index])),
    ),
    html(
      "div",
      { class: "tables" },
      histogram(boundary),
      table("Cells in each sample", ["sample", ...sides.map(mention)], counts),
    ),
    scoreLine(boundary.scores),
  );
}

// Each side is scaled to its own peak, so that a small cluster shows beside a large one.
function histogram({ compared: sides, histogram: counts }) {
  if (!counts.every((bins) => sum(bins))) return null;
  const outline = (bins, side) => {
    const steps = bins.map(
      (count, bin) => `V${100 - (98 * count) / Math.max(...bins)}H${(300 * (bin + 1)) / bins.length}`,
    );
    const color = colorOf(sides[side]);
    return svg("path", {
      d: `M0 100${steps.join("")}V100`,
      fill: color,
      "fill-opacity": 0.45,
      stroke: color,
    });
  };
  return html(
    "figure",
    { class: "histogram" },
    svg(
      "svg",
      { viewBox: "0 0 300 101", role: "img", "aria-label": "A histogram of both sides" },
      counts.map(outline),
    ),
    html(
      "figcaption",
      { class: "quiet small" },
      "The cells along the line from ",
      swatch(colorOf(sides[0])),
      nameOf(sides[0]),
      " to ",
      swatch(colorOf(sides[1])),
      nameOf(sides[1]),
      ", each scaled to its peak. A valley between the two peaks is a gap.",
    ),
  );
}
