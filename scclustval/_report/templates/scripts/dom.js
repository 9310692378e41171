// Building elements. Text always goes in as text, so no name can become markup.

const byId = (id) => document.getElementById(id);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const formatted = (value) => value?.toLocaleString("en", { maximumSignificantDigits: Math.abs(value) < 100 ? 3 : undefined }) ?? "–";
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const percent = (share) => (share === null ? "–" : share > 0 && share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`);

// An attribute whose value is a function is a listener. Those that are false or null are left out.
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false && value !== null) element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child || child === 0) element.append(child);
  return element;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const button = (attributes, ...children) => html("button", { type: "button", ...attributes }, ...children);
const swatch = (color) => html("span", { class: "swatch", style: `background: ${color}` });

function fill(id, ...children) {
  byId(id).replaceChildren();
  filled(byId(id), {}, children);
}

function table(caption, headings, rows) {
  if (!rows.length) return null;
  const row = (tag, cells) => html("tr", {}, cells.map((cell, at) => html(tag, { class: at > 0 && "number" }, cell)));
  return html("table", {}, html("caption", {}, caption), row("th", headings), rows.map((cells) => row("td", cells)));
}

const bytesOf = (base64) => Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
