// The beams' buttons, and their filter.

import { $, make, oneTabStop, say } from "./dom.js";
import { request } from "./requests.js";

const FILTER_FROM = 16;
let buttons = new Map();
let pressed = null;

const listed = () => [...buttons.values()].filter((button) => !button.hidden);
export const listedBeams = () => listed().map((button) => button.value);
const columns = () => getComputedStyle($("beams")).gridTemplateColumns.split(" ").length;
const makeTheStop = oneTabStop($("beams"), listed, columns);

function filter() {
  const wanted = $("filter").value.normalize().toLowerCase();
  for (const [name, button] of buttons) button.hidden = !name.toLowerCase().includes(wanted);
  const shown = listed();
  makeTheStop(shown[0]);
  say("count", $("filter").hidden ? "" : wanted ? `${shown.length} of ${buttons.size}` : `${buttons.size}`);
}

export function offerBeams(info) {
  const button = ([name, { met, message }]) => [
    name,
    make("button", { value: name, className: met === false ? "unmet" : "", title: message ?? "", tabIndex: -1, ariaPressed: false }, name),
  ];
  buttons = new Map(Object.entries(info.beams).map(button));
  $("beams").replaceChildren(...buttons.values());
  Object.assign($("filter"), { hidden: buttons.size < FILTER_FROM, value: "" });
  filter();
}

export function markBeam(state) {
  if (pressed) pressed.ariaPressed = false;
  if ((pressed = !state.steered && buttons.get(state.beam))) pressed.ariaPressed = true;
}

$("filter").oninput = filter;
$("beams").onclick = ({ target }) => target.matches("button") && request("select", { beam: target.value });
