// Building the page. Text only ever becomes a text node, so a name cannot turn into markup.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.filter(Boolean));
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Both leave alone what has not changed, so that selected text and a screen reader's place survive an update.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setChildren(element, children) {
  const wanted = children.filter(Boolean);
  const isSame = wanted.length === element.children.length && wanted.every((child, i) => child.isEqualNode(element.children[i]));
  if (!isSame) element.replaceChildren(...wanted);
}

export const figure = (label, value, unit) =>
  html("div", {}, html("dt", {}, label), html("dd", {}, value, unit && html("small", {}, ` ${unit}`)));

export const row = (tone, title, aside, detail) =>
  html(
    "li",
    { class: tone },
    html("span", { class: "title" }, html("i", { class: "dot" }), html("b", {}, title), html("span", { class: "badge" }, aside)),
    detail && html("span", { class: "reason" }, detail),
  );

export function markPressed(group, value) {
  for (const button of group.children) button.setAttribute("aria-pressed", button.value === value);
}
