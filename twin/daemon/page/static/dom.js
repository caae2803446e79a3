// Building elements. Strings only ever become text nodes, so users' names cannot become markup.

function build(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (key === "style") Object.assign(node.style, value);
    else if (key.startsWith("on")) node.addEventListener(key.slice(2), value);
    else if (value != null && value !== false) node.setAttribute(key, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);

export const fill = (node, ...children) => node.replaceChildren(...present(children));

/** Show a message, or hide its place when there is none. */
export function say(node, message) {
  if (node.textContent !== (message || "")) node.textContent = message || "";
  node.hidden = !message;
}

export const tag = (kind, text) => html("span", { class: `tag ${kind}` }, text);

export function card(id, title, note, ...body) {
  const head = html("header", {}, html("h2", {}, title), note && html("p", {}, note));
  return html("section", { class: `card ${id}` }, head, body);
}

export const table = (header, rows) =>
  html(
    "div",
    { class: "scroll" },
    html(
      "table",
      {},
      html(
        "thead",
        {},
        html(
          "tr",
          {},
          header.map((name) => html("th", { scope: "col" }, name)),
        ),
      ),
      html(
        "tbody",
        {},
        rows.map((row) =>
          html(
            "tr",
            {},
            row.map((cell) => html("td", {}, cell)),
          ),
        ),
      ),
    ),
  );

/** A share from 0 to 1, as a bar with its figure. */
export function meter(share, label, kind = "") {
  const width = `${100 * Math.min(Math.max(share, 0), 1)}%`;
  const bar = html("span", { class: `bar ${kind}` }, html("i", { style: { width } }));
  return html("span", { class: "meter" }, bar, html("span", {}, label));
}
