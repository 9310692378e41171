// Building elements. Text always goes in as text, so no name can become markup.

export const byId = (id) => document.getElementById(id);
export const onClick = (id, listener) => byId(id)?.addEventListener("click", listener);

// An attribute whose value is a function is a listener. Those that are false or null are left out.
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false && value !== null) element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child || child === 0) element.append(child);
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
export const button = (attributes, ...children) =>
  html("button", { type: "button", ...attributes }, ...children);
export const swatch = (color) => html("span", { class: "swatch", style: `background: ${color}` });

export function fill(id, ...children) {
  byId(id).replaceChildren();
  filled(byId(id), {}, children);
}

export function table(caption, headings, rows) {
  if (!rows.length) return null;
  const row = (tag, cells) =>
    html(
      "tr",
      {},
      cells.map((cell, at) => html(tag, { class: at > 0 && "number" }, cell)),
    );
  return html(
    "table",
    {},
    html("caption", {}, caption),
    row("th", headings),
    rows.map((cells) => row("td", cells)),
  );
}

export function download(name, blob) {
  html("a", { download: name, href: URL.createObjectURL(blob) }).click();
}

// This older way to copy also works in a sandboxed frame. The text stays selected, to copy by hand if it fails.
export function copyOnClick(buttonId, textId) {
  const label = byId(buttonId).textContent;
  onClick(buttonId, () => {
    getSelection().selectAllChildren(byId(textId));
    byId(buttonId).textContent = document.execCommand("copy") ? "Copied" : "Now press Ctrl+C";
    setTimeout(() => fill(buttonId, label), 3000);
  });
}
