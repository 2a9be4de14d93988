// What the page shows. Names come from users' files, so they only ever become text nodes.

import { drawCut } from "./plot.js";

export const $ = (id) => document.getElementById(id);
const FILTER_FROM = 16;

function make(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function say(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
  $(id).hidden = !text;
}

function showCondition(className, text) {
  $("condition").className = className;
  say("condition", text);
}

// Nothing old stays on show: without the daemon, nobody knows what the array radiates.
export function showUnknown(reason) {
  showCondition("", "Unknown");
  say("alarm", reason);
  $("live").hidden = true;
}

export function showInfo(info, select) {
  const beams = Object.entries(info.beams);
  const button = ([name, { met, message }]) =>
    make("button", { value: name, className: met ? "" : "unmet", title: message ?? "", onclick: () => select(name) }, name);
  $("beams").replaceChildren(...beams.map(button));
  $("like").replaceChildren(...beams.map(([name]) => make("option", { value: name }, name)));
  $("like").value = (beams.find(([, beam]) => beam.kind === "pencil") ?? beams[0])[0];
  Object.assign($("filter"), { hidden: beams.length < FILTER_FROM, value: "" });
  const ranges = { slider: info.azimuth_range_deg, azimuth: info.azimuth_range_deg, elevation: info.elevation_range_deg };
  for (const [id, [min, max]] of Object.entries(ranges)) {
    Object.assign($(id), { min, max, value: Math.min(Math.max(0, min), max) });
    ($(id).closest("label") ?? $(id)).hidden = min === max;
  }
}

export function showState(state, info) {
  $("live").hidden = false;
  const { sequence } = state;
  const step = sequence ? ` (${sequence.step} of ${sequence.steps})` : "";
  showCondition(state.condition, { ready: state.beam + step, safe: "Safe", fault: "Fault" }[state.condition]);
  say("alarm", state.fault ? `Fault: ${state.fault}` : "");
  for (const button of $("beams").children) {
    button.setAttribute("aria-pressed", !state.steered && button.value === state.beam);
  }
  showFigures(state.figures ?? (state.beam === null ? {} : info.beams[state.beam]) ?? {}, state);
  const cell = (code, n) =>
    make("li", {}, make("small", {}, n + 1), make("b", {}, code ?? "?"), make("span", {}, state.phase_codes[n] ?? "?"));
  $("codes").replaceChildren(...state.attenuator_codes.map(cell));
  const row = ([name, board]) => {
    const [className, verdict] = !board.ok ? ["down", "down"] : board.verified ? ["", "read back"] : ["unverified", "not read back"];
    return make("li", { className }, make("b", {}, name), `: ${verdict}`, make("small", {}, board.error ?? board.identity ?? ""));
  };
  $("boards").replaceChildren(...Object.entries(state.boards).map(row));
}

function showFigures(figures, state) {
  const rows = [
    ["Margin", figures.margin_db, " dB"],
    ["Sidelobes", figures.sidelobe_db, " dB"],
    ["Ripple", figures.ripple_db || undefined, " dB"],
    ["Loss", figures.loss_db, " dB"],
    ["Beamwidth", figures.beamwidth_deg, "°"],
  ].filter(([, value]) => value !== undefined);
  const pair = ([name, value, unit]) => make("div", {}, make("dt", {}, name), make("dd", {}, value.toFixed(2) + unit));
  $("figures").replaceChildren(...rows.map(pair));
  const unverified = state.verified || state.fault ? "" : "A board cannot be read, so its codes are not verified.";
  say("caveat", [figures.message, unverified].filter(Boolean).join(" "));
}

export function showPattern(pattern, problem = "The codes on some board are unknown.") {
  const cuts = pattern?.cuts ?? [];
  say("subject", cuts.length ? (pattern.beam ?? "at full attenuation") : "");
  const width = $("plots").clientWidth;
  const height = Math.min(Math.max(width * 0.46, 230), 400) / (cuts.length > 1 ? 1.25 : 1);
  const drawn = cuts.map((cut) => drawCut(cut, pattern.floor_db, width, height));
  $("plots").replaceChildren(...(cuts.length ? drawn : [make("p", {}, `No pattern. ${problem}`)]));
}
