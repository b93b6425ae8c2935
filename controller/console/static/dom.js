// Making elements. All text goes in as text, never as markup.

export const $ = (id) => document.getElementById(id);

export function element(name, properties = {}, ...children) {
  const node = Object.assign(document.createElement(name), properties);
  node.append(...children);
  return node;
}

// Add an SVG element to a parent.
export function shape(parent, name, attributes = {}, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return parent.appendChild(node);
}

// Set a node's text and class. An unchanged text is left alone, so that it can be selected.
export function write(node, text, className = "") {
  if (node.textContent !== text) node.textContent = text;
  node.className = className;
}

// Fill a table's body. A cell is a text, or [text, class].
export function fillTable(body, rows) {
  const content = JSON.stringify(rows);
  if (body.content === content) return;
  body.content = content;
  const cell = (given) => {
    const [textContent, className = ""] = [given].flat();
    return element("td", { textContent, className });
  };
  body.replaceChildren(...rows.map((cells) => element("tr", {}, ...cells.map(cell))));
}

// Give a menu these [value, label] pairs, and keep its choice if that is among them.
export function fillMenu(menu, choices) {
  const content = JSON.stringify(choices);
  if (menu.content === content) return;
  menu.content = content;
  const chosen = menu.value;
  menu.replaceChildren(...choices.map(([value, label]) => new Option(label, value)));
  if (choices.some(([value]) => value === chosen)) menu.value = chosen;
}
