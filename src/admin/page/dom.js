// Builds elements. Text only ever becomes text nodes, so no URL or name can be markup.

/** @typedef {Node | string | false | null | undefined} Child */

/** @template {Element} T @param {T} made @param {Record<string, string | number>} attributes @param {Child[]} children @returns {T} */
function fill(made, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  for (const child of children) if (child) made.append(child);
  return made;
}

/** @param {string} tag @param {Record<string, string | number>} attributes @param {...Child} children @returns {HTMLElement} */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** @param {string} tag @param {Record<string, string | number>} attributes @param {...Child} children @returns {SVGElement} */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @param {string} selector @returns {HTMLElement} */
export const find = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));

/** `key` names it from one refresh to the next.
 * @param {string} key @param {string} label @param {() => void} act @returns {HTMLElement} */
export function link(key, label, act) {
  const button = html("button", { type: "button", class: "link", "data-key": key }, label);
  button.addEventListener("click", act);
  return button;
}

/** Replaces an element's children, and leaves the keyboard's focus where it was.
 * @param {string} selector @param {...Child} children @returns {void} */
export function show(selector, ...children) {
  const [place, key] = [find(selector), document.activeElement?.getAttribute("data-key")];
  place.replaceChildren(...children.flatMap((child) => child || []));
  for (const button of place.querySelectorAll("button")) {
    if (button.dataset.key === key) button.focus({ preventScroll: true });
  }
}
