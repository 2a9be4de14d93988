// The top bar's word on the array: what is applied, or what this page has asked for and awaits.

import { $, say } from "./dom.js";

// Oldest first.
const pending = new Set();
let state = null;

// Whether a tap on a drawing may switch. Leaving safe takes a button or a key.
export const isOn = () => state?.condition === "ready" && ![...pending].some(({ verb }) => verb === "safe");

export const isQuiet = (given) => given?.condition === "safe" && given.safe_is_quiet !== false;

function applied({ beam, condition, element, met, raw, run, safe_is_quiet, sequence }) {
  const step = sequence ? ` (${sequence.step} of ${sequence.steps})` : "";
  if (run) return ["doubtful", { sweep: "Sweeping", tune: "Tuning", track: "Tracking" }[run.kind]];
  if (raw) return ["doubtful", element ? `Element ${element} alone` : "Raw codes"];
  if (condition === "safe" && safe_is_quiet === false) return ["doubtful", "Safe, not quiet"];
  if (condition === "ready" && met === false) return ["doubtful", `${beam}${step}, not met`];
  return [condition, { ready: beam + step, safe: "Safe", fault: "Fault" }[condition]];
}

function awaited({ verb, body }) {
  if (verb === "steer") return `Steering to ${body.azimuth_deg}°, ${body.elevation_deg}°`.replaceAll("-", "−");
  if (verb === "select") return `Selecting ${body.beam}`;
  if (verb === "codes") return `Turning on element ${body.element}`;
  return { safe: "Going safe", release: "Releasing", stop_sequence: "Stopping", keep: "Keeping", forget: "Forgetting" }[verb] ?? `Starting a ${verb}`;
}

function show() {
  const latest = [...pending].at(-1);
  const [className, text] = !state ? ["", "Unknown"] : latest ? ["pending", `${awaited(latest)}…`] : applied(state);
  Object.assign($("condition"), { className, title: text });
  say("condition", text);
}

// Returns the function to call when the request is answered, or given up.
export function announce(verb, body) {
  const request = { verb, body, endedAt: Infinity };
  pending.add(request);
  show();
  return () => (request.endedAt = Math.min(request.endedAt, performance.now()));
}

// A state that was asked for before an answer came may not show its effect yet.
export function showCondition(given, askedAt) {
  state = given;
  for (const request of pending) if (request.endedAt < askedAt || request.verb === state?.run?.kind) pending.delete(request);
  show();
}
