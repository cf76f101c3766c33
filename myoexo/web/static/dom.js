// Whatever the server sends is written as text, and never as markup.

export const $ = (id) => document.getElementById(id);
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function element(tag, text = "") {
  return Object.assign(document.createElement(tag), { textContent: text });
}

// An element with nothing to say is hidden.
export function say(id, text) {
  $(id).hidden = !text;
  write($(id), capital(text || ""));
}
