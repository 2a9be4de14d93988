// The elements where they stand, coloured by level or phase. A click turns one on alone.
// In safe it only chooses one.

import { BAR_HEIGHT, colour, colourBar, isLight, levelScale, phaseScale } from "./colours.js";
import { isOn } from "./condition.js";
import { $, ARROWS, clamp, make, number, say, shape } from "./dom.js";
import { request } from "./requests.js";

const SEEN = {
  front: "from the front",
  above: "from above, facing down the page",
  side: "from the side",
  unrolled: "unrolled, from the front",
  order: "in order, since their places are not known",
};
// In pixels: the largest drawing and spacing, and the spacings that leave room for text.
const [MOST_HEIGHT, MOST_SPACING, NUMBERED_FROM, VALUED_FROM, MARGIN] = [480, 76, 22, 56, 6];
// The list of codes starts open for up to this many elements.
const MOST_LISTED = 64;
// The daemon gives this level to an element that passes nothing.
export const OFF_DB = -120;
let info = null;
let state = null;
let elements = null;
let isKnown = false;
let isSafe = false;
let byPhase = false;
let drawn = null;
let chosen = 0;

const canSwitch = () => info.attenuator_bits > 0;

export function offerElements(given) {
  [info, elements, drawn, chosen] = [given, null, null, 0];
  $("layout").replaceChildren();
  $("layout").classList.toggle("switches", canSwitch());
  $("alone").hidden = !canSwitch();
  $("element").max = info.elements;
  $("table").open = info.elements <= MOST_LISTED;
  say("parts", ["element", info.attenuator_bits !== 0 && "attenuator", info.phase_bits !== 0 && "phase"].filter(Boolean).join(", "));
  colourBy(info.attenuator_bits === 0);
}

export function showCodes(given) {
  state = given;
  if (!$("table").open) return $("codes").replaceChildren();
  const [first, second] = [state.attenuator_codes, state.phase_codes].filter((codes) => codes.length);
  const cell = (code, n) => make("li", {}, make("small", {}, n + 1), make("b", {}, code ?? "?"), second ? make("span", {}, second[n] ?? "?") : "");
  $("codes").replaceChildren(...(first ?? []).map(cell));
}

// In safe, and without a prediction, the elements stay in their places, and lose their colours.
export function showElements(given, isQuiet) {
  [elements, isKnown, isSafe] = [given ?? elements, Boolean(given) && !isQuiet, isQuiet];
  $("layout").hidden = !elements;
  if (!elements) return;
  if (drawn?.width !== $("layout").clientWidth) place();
  paint();
}

function place() {
  const { across_wl, up_wl, spacing_wl, view } = elements;
  const [left, top, width] = [Math.min(...across_wl), Math.max(...up_wl), $("layout").clientWidth];
  const [across, up] = [Math.max(...across_wl) - left, top - Math.min(...up_wl)];
  const zoom = Math.min((width - 2 * MARGIN) / (across + spacing_wl), MOST_HEIGHT / (up + spacing_wl), MOST_SPACING / spacing_wl);
  const spacing = Math.max(zoom * spacing_wl, 3);
  const points = across_wl.map((a, n) => [width / 2 + (a - left - across / 2) * zoom, MARGIN + spacing / 2 + (top - up_wl[n]) * zoom]);
  const [radius, foot] = [0.45 * spacing, 2 * MARGIN + spacing + up * zoom];
  const svg = shape("svg", { viewBox: `0 0 ${width} ${foot + BAR_HEIGHT}`, "aria-hidden": true });
  const circles = points.map(([cx, cy], n) => shape("circle", { cx, cy, r: radius, "data-element": n + 1 }));
  const texts = (from, below, share) =>
    spacing < from ? [] : points.map(([x, y]) => shape("text", { x, y: y + below, "text-anchor": "middle", "font-size": Math.min(12, share * spacing) }));
  const [numbers, values] = [texts(NUMBERED_FROM, spacing < VALUED_FROM ? Math.min(4, 0.135 * spacing) : -3, 0.38), texts(VALUED_FROM, 11, 0.17)];
  const arm = 0.6 * radius;
  const cross = (n) => shape("path", { class: "cross", d: `M${points[n - 1]}m${-arm},${-arm}l${2 * arm},${2 * arm}m0,${-2 * arm}l${-2 * arm},${2 * arm}` });
  const [ring, bar] = [shape("circle", { class: "ring", r: radius + 1.5, visibility: "hidden" }), shape("g", {})];
  svg.append(...circles, ...numbers, ...values, ...elements.dead.map(cross), ring, bar);
  $("layout").replaceChildren(svg);
  say("seen", SEEN[view]);
  drawn = { width, foot, points, circles, numbers, values, ring, bar };
}

function paint() {
  const levels = elements.level_db.filter((db) => db !== null);
  const scale = byPhase ? phaseScale : levelScale(clamp(10 * Math.floor(Math.min(...levels) / 10), -40, -10));
  const values = byPhase ? elements.phase_deg : elements.level_db;
  drawn.circles.forEach((circle, n) => {
    const fill = values[n] !== null && isKnown && colour(scale, values[n]);
    circle.setAttribute("class", values[n] === null ? "dead" : fill ? "" : isSafe ? "safe" : "unknown");
    if (fill) circle.setAttribute("fill", `rgb(${fill})`);
    const value = fill && (elements.level_db[n] <= OFF_DB ? "off" : number(values[n], byPhase ? 0 : 1) + scale.unit);
    const texts = [[drawn.numbers[n], values[n] === null ? "" : n + 1], [drawn.values[n], value || (isSafe && values[n] !== null ? "safe" : "")]];
    for (const [node, text] of texts.filter(([node]) => node)) {
      node.textContent = text;
      node.setAttribute("class", fill ? (isLight(fill) ? "on-light" : "on-dark") : "");
    }
  });
  drawn.bar.replaceChildren(isSafe ? "" : colourBar("element-scale", scale, drawn.width / 2, drawn.foot, Math.min(drawn.width - 60, 220)));
  rest();
}

function tell(n) {
  const codes = (name, list) => (list.length ? `, ${name} code ${list[n] ?? "unknown"}` : "");
  const [db, degrees] = [elements.level_db[n], elements.phase_deg[n]];
  const gain = db === null ? "dead" : isSafe ? "safe" : !isKnown ? "not known" : db <= OFF_DB ? "off" : `${number(db, 1)} dB, ${number(degrees, 1)}°`;
  $("chosen").textContent = `Element ${n + 1}: ${gain}${codes("attenuator", state.attenuator_codes)}${codes("phase", state.phase_codes)}`;
  for (const [name, value] of Object.entries({ cx: drawn.points[n][0], cy: drawn.points[n][1], visibility: "visible" })) {
    drawn.ring.setAttribute(name, value);
  }
}

function rest() {
  if (!drawn) return;
  if ($("layout").matches(":focus")) return tell(chosen);
  drawn.ring.setAttribute("visibility", "hidden");
  const click = isOn() ? "Click an element to turn it on alone." : "Click an element, and then press Turn on alone.";
  const hint = canSwitch() ? click : "Without attenuators, no element can be on alone.";
  $("chosen").textContent = hint + (elements.dead.length ? " Crossed out: dead." : "");
}

function turnOn(n) {
  $("element").value = n + 1;
  if (canSwitch()) request("codes", { element: n + 1 });
}

// The nearest element that lies that way. Straying to the side counts double.
function neighbour([right, up]) {
  const [fromX, fromY] = drawn.points[chosen];
  const costs = drawn.points.map(([x, y]) => {
    const [ahead, aside] = [(x - fromX) * right - (y - fromY) * up, (x - fromX) * up + (y - fromY) * right];
    return ahead > 0.01 ? ahead + 2 * Math.abs(aside) : Infinity;
  });
  const least = Math.min(...costs);
  return least === Infinity ? chosen : costs.indexOf(least);
}

function colourBy(phase) {
  [byPhase, $("by-phase").ariaPressed, $("by-level").ariaPressed] = [phase, phase, !phase];
  if (drawn) paint();
}

$("by-level").onclick = () => colourBy(false);
$("by-phase").onclick = () => colourBy(true);
$("table").ontoggle = () => state && showCodes(state);
$("layout").onpointermove = ({ target }) => (target.dataset.element ? tell(target.dataset.element - 1) : rest());
$("layout").onpointerleave = $("layout").onfocus = $("layout").onblur = rest;
$("layout").onclick = ({ target }) => {
  if (!target.dataset.element) return;
  tell((chosen = target.dataset.element - 1));
  if (isOn()) turnOn(chosen);
  else $("element").value = chosen + 1;
};
$("layout").onkeydown = (event) => {
  if (event.key === "Enter" || event.key === " ") turnOn(chosen);
  else if (event.key in ARROWS && drawn) tell((chosen = neighbour(ARROWS[event.key])));
  else return;
  event.preventDefault();
};
$("alone").onsubmit = (event) => {
  event.preventDefault();
  turnOn((chosen = $("element").valueAsNumber - 1));
};
