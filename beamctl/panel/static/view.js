// The condition, the pattern with its figures and warnings, and the boards.

import { $, clamp, make, number, say } from "./dom.js";
import { showMap } from "./map.js";
import { drawCut } from "./plot.js";

const NOT_QUIET = "This array has no attenuators. Safe scatters its power, and is not quiet.";
const decibels = (value) => `${number(value, 2)} dB`;
const degrees = (value) => `${number(value, 2)}°`;
const FIGURES = [
  ["margin_db", "Margin", decibels, "The room left under the sidelobe limit"],
  ["bound_db", "Bound", decibels, "No weights at all give more margin"],
  ["yield", "Yield", (share) => `${number(100 * share, 1)}%`, "The share of real arrays that meet the mask"],
  ["sidelobe_db", "Sidelobes", decibels, "The highest sidelobe"],
  ["cross_polar_db", "Cross-polar", decibels, "The highest level of the other polarisation"],
  ["ripple_db", "Ripple", decibels, "How much the top's level varies"],
  ["loss_db", "Loss", decibels, "Below all elements at full strength and in phase"],
  ["beamwidth_deg", "Beamwidth", degrees, "Between the half-power points"],
  ["pointing_error_deg", "Pointing error", degrees, "From the beam's centre to its peak"],
];

function showCondition(className, text) {
  Object.assign($("condition"), { className, title: text });
  say("condition", text);
}

// Nothing old stays on show: without the daemon, nobody knows what the array radiates.
export function showUnknown(reason) {
  showCondition("", "Unknown");
  say("alarm", reason);
  $("live").hidden = $("held").hidden = $("busy").hidden = true;
}

export function showState(state, info) {
  $("live").hidden = false;
  $("held").hidden = !state.held;
  $("stale").hidden = !state.run || state.run.kind === "track";
  $("live").classList.toggle("stale", !$("stale").hidden);
  const { sequence, condition } = state;
  const step = sequence ? ` (${sequence.step} of ${sequence.steps})` : "";
  if (state.run) showCondition("doubtful", { sweep: "Sweeping", tune: "Tuning", track: "Tracking" }[state.run.kind]);
  else if (state.raw) showCondition("doubtful", state.element ? `Element ${state.element} alone` : "Raw codes");
  else if (condition === "safe" && state.safe_is_quiet === false) showCondition("doubtful", "Safe, not quiet");
  else if (condition === "ready" && state.met === false) showCondition("doubtful", `${state.beam}${step}, not met`);
  else showCondition(condition, { ready: state.beam + step, safe: "Safe", fault: "Fault" }[condition]);
  say("alarm", state.fault ? `Fault: ${state.fault}` : "");
  const figures = state.figures ?? (state.beam === null ? {} : info.beams[state.beam]) ?? {};
  showFigures(figures);
  const warnings = [
    figures.message,
    ...(figures.warnings ?? []),
    state.safe_is_quiet === false && NOT_QUIET,
    !state.verified && !state.fault && "A board cannot be read, so its codes are not verified.",
    state.storage && `The state cannot be stored: ${state.storage}`,
    ...(info.warnings ?? []),
  ];
  $("warnings").replaceChildren(...warnings.filter(Boolean).map((text) => make("li", {}, text)));
  $("boards").replaceChildren(...Object.entries(state.boards).map(boardRow));
}

function boardRow([name, { ok, verified, error, identity, warning }]) {
  const className = !ok ? "down" : verified && !warning ? "" : "unverified";
  const notes = [error ?? identity, warning].filter(Boolean).map((text) => make("small", {}, text));
  return make("li", { className }, make("b", {}, name), `: ${!ok ? "down" : verified ? "read back" : "not read back"}`, ...notes);
}

function showFigures(figures) {
  const isKnown = ([key]) => typeof figures[key] === "number" && (key !== "ripple_db" || figures[key] > 0);
  const pair = ([key, name, format, title]) => make("div", { title }, make("dt", {}, name), make("dd", {}, format(figures[key])));
  $("figures").replaceChildren(...FIGURES.filter(isKnown).map(pair));
}

export function showPattern(pattern, problem = "The codes on some board are unknown.") {
  const [cuts, map] = [pattern?.cuts ?? [], pattern?.map];
  say("subject", cuts.length ? (pattern.beam ?? (pattern.condition === "ready" ? "of the raw codes" : "in safe")) : "");
  $("field").hidden = !map;
  $("pictures").classList.toggle("mapped", Boolean(map));
  if (map) showMap(map, pattern.floor_db);
  const width = $("plots").clientWidth;
  const height = map ? clamp(width * 0.54, 170, 245) : clamp(width * 0.46, 230, 400) / (cuts.length > 1 ? 1.25 : 1);
  const drawn = cuts.map((cut) => drawCut(cut, pattern.floor_db, width, height));
  $("plots").replaceChildren(...(cuts.length ? drawn : [make("p", {}, `No pattern. ${problem}`)]));
}
