// The banners, the pattern with its figures and warnings, and the boards.

import { isQuiet } from "./condition.js";
import { $, clamp, make, number, say } from "./dom.js";
import { OFF_DB } from "./elements.js";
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
  ["null_db", "Null", decibels, "The highest level in the null"],
  ["cross_polar_db", "Cross-polar", decibels, "The highest level of the other polarisation"],
  ["ripple_db", "Ripple", decibels, "How much the top's level varies"],
  ["loss_db", "Loss", decibels, "Below all elements at full strength and in phase"],
  ["beamwidth_deg", "Beamwidth", degrees, "Between the half-power points"],
  ["pointing_error_deg", "Pointing error", degrees, "From the beam's centre to its peak"],
];

// Nothing old stays on show: without the daemon, nobody knows what the array radiates.
export function showUnknown(reason) {
  say("alarm", reason);
  $("live").hidden = $("held").hidden = $("busy").hidden = true;
}

const figuresOf = (state, info) => state.figures ?? (state.beam === null ? {} : info.beams[state.beam]) ?? {};

export function showState(state, info) {
  $("live").hidden = false;
  $("held").hidden = !state.held;
  $("stale").hidden = !state.run || state.run.kind === "track";
  $("live").classList.toggle("stale", !$("stale").hidden);
  say("alarm", state.fault ? `Fault: ${state.fault}` : "");
  const figures = figuresOf(state, info);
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

function figure([, name, format, title], value, limit, numeral) {
  const told = limit === undefined ? "" : `limit ${format(limit).replace(/\.?0+(?=\D+$)/, "")}`;
  const className = number(value, 2) !== number(limit ?? value, 2) && value > limit ? "exceeded" : "";
  return make("div", { title, className }, make("dt", {}, name + numeral), make("dd", {}, format(value), make("small", {}, told)));
}

// The limits come with the beam's pattern. A beam has a list of nulls, and one of any other figure.
export function showFigures(state, info, pattern) {
  const figures = figuresOf(state, info);
  const limits = (pattern?.beam === state.beam && pattern.fingerprint === state.fingerprint && pattern.limits) || {};
  const shown = FIGURES.flatMap((row) => {
    const values = [figures[row[0]]].flat().filter((value) => typeof value === "number" && (row[0] !== "ripple_db" || value > 0));
    return values.map((value, n) => figure(row, value, [limits[row[0]]].flat()[n], values.length > 1 ? ` ${n + 1}` : ""));
  });
  $("figures").replaceChildren(...shown);
}

// Most attenuators let something through, and a few let much.
function safeNote(pattern) {
  const levels = (pattern?.condition === "safe" && pattern.elements?.level_db) || [];
  const mostDb = Math.max(...levels.filter((db) => db !== null));
  const left = mostDb > OFF_DB ? ` That still leaves up to ${number(mostDb, 1)} dB of an element's full level.` : "";
  return [make("b", {}, "The array is safe"), `Every attenuator is at its highest code.${left}`];
}

// What stands in place of the curves, if anything does.
function noteFor(pattern, state, problem) {
  if (isQuiet(state)) return safeNote(pattern);
  const isOutdated = pattern && (pattern.condition === "safe") !== (state.condition === "safe");
  if (isOutdated || !(pattern || problem)) return ["No pattern yet."];
  return pattern?.cuts.length ? null : [`No pattern. ${problem ?? "The codes on some board are unknown."}`];
}

function subject({ beam, condition, distance_m }) {
  if (beam === null) return condition === "ready" ? "of the raw codes" : "in safe";
  return distance_m ? `${beam} at ${Number(distance_m.toPrecision(3))} m` : beam;
}

export function showPattern(pattern, state, problem) {
  const [cuts, map, note] = [pattern?.cuts ?? [], pattern?.map, noteFor(pattern, state, problem)];
  say("subject", isQuiet(state) ? "in safe" : note ? "" : subject(pattern));
  $("field").hidden = !map;
  $("pictures").classList.toggle("mapped", Boolean(map));
  if (map) showMap(map, pattern.floor_db, Boolean(note));
  const width = $("plots").clientWidth;
  const height = map ? clamp(width * 0.54, 170, 245) : clamp(width * 0.46, 230, 400) / (cuts.length > 1 ? 1.25 : 1);
  // A note takes the curves' room, so that nothing under it moves.
  $("plots").style.minHeight = `${height * (cuts.length || 1)}px`;
  $("plots").replaceChildren(...(note ? [make("p", { id: "note" }, ...note)] : cuts.map((cut) => drawCut(cut, pattern.floor_db, width, height))));
}
