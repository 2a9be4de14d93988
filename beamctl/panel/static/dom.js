// Making nodes. Names come from users' files, so they only ever become text nodes.

export const $ = (id) => document.getElementById(id);

export function make(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

export function say(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
  $(id).hidden = !text;
}

// With a true minus sign, and none before a zero.
export const number = (value, decimals) => (Number(value.toFixed(decimals)) + 0).toFixed(decimals).replace("-", "−");

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// Right and up.
export const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

// Buttons that are one stop for Tab, however many. The arrow keys, Home and End move among them.
// Returns the function that makes one of them the stop.
export function oneTabStop(group, listed, columns = () => 1) {
  let stop = null;
  const makeTheStop = (button) => {
    if (stop) stop.tabIndex = -1;
    if ((stop = button)) stop.tabIndex = 0;
  };
  group.addEventListener("focusin", ({ target }) => target.matches("button") && makeTheStop(target));
  group.onkeydown = (event) => {
    const [right, up] = ARROWS[event.key] ?? { Home: [-Infinity, 0], End: [Infinity, 0] }[event.key] ?? [];
    if (right === undefined) return;
    event.preventDefault();
    const shown = listed();
    shown[clamp(shown.indexOf(event.target) + right - up * columns(), 0, shown.length - 1)]?.focus();
  };
  return makeTheStop;
}
