// Builds elements. A string child always becomes a text node, so no feed can inject markup.

function fill(node, attributes, children) {
  const { style = {}, ...plain } = attributes;
  for (const [name, value] of Object.entries(plain)) node.setAttribute(name, value);
  // The content security policy forbids a style attribute, but not this.
  for (const [name, value] of Object.entries(style)) node.style.setProperty(name, value);
  node.append(...children.flat(Infinity).filter(Boolean));
  return node;
}

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export const muted = (text) => html("span", { class: "muted" }, text);

export const placeholder = (text) => html("p", { class: "empty muted" }, text);

export const cardHeading = (title, note) => html("header", {}, html("h3", {}, title), muted(note));

export const swatch = (colour) => html("i", { class: "swatch", style: { background: colour } });

export const tile = (kind, label, value, note) =>
  html("div", { class: `tile ${kind}` }, muted(label), html("b", {}, value), muted(note));

export function bar(share, colour) {
  const width = `${100 * Math.min(Math.max(share, 0), 1)}%`;
  return html("div", { class: "bar" }, html("i", { style: { width, background: colour } }));
}

// Each row is a heading and then its cells.
export function table(kind, headings, rows) {
  const row = ([heading, ...cells]) =>
    html("tr", {}, html("th", { scope: "row" }, heading), cells.map((cell) => html("td", {}, cell)));
  return html(
    "table",
    { class: kind },
    html("thead", {}, html("tr", {}, headings.map((text) => html("th", { scope: "col" }, text)))),
    html("tbody", {}, rows.map(row)),
  );
}
