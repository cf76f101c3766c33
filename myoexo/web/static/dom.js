// Whatever the server sends is written as text, and never as markup.

import { Refusal } from "./link.js";

export const $ = (id) => document.getElementById(id);
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

// An element with nothing to say is hidden.
export function say(id, text) {
  $(id).hidden = !text;
  write($(id), capital(text || ""));
}

export function download(blob, name) {
  element("a", "", { href: URL.createObjectURL(blob), download: name }).click();
}

let message = { text: "", until: 0 }, doubted = { until: 0 };

export function tell(text, ms = 6000) {
  message = { text, until: performance.now() + ms };
}

export const told = () => (performance.now() < message.until ? message.text : "");

export function failed(error) {
  tell(error instanceof Refusal ? error.message : "That did not get through. Check the connection.");
}

// What cannot be undone takes a second tap. A dialog would cover the stop button.
export const inDoubt = (what) => doubted.what === what && performance.now() < doubted.until;

export function sure(what) {
  const again = inDoubt(what);
  doubted = { what, until: again ? 0 : performance.now() + 4000 };
  return again;
}
