// Keeps the page in step with the array.
// It polls: open streams from a few tabs would use up the connections that Safe needs.

import { markBeam, offerBeams } from "./beams.js";
import { isQuiet, showCondition } from "./condition.js";
import { $, say } from "./dom.js";
import { offerElements, showCodes, showElements } from "./elements.js";
import { followHistory } from "./history.js";
import { offerReceiver, showReceiver } from "./receiver.js";
import { PATIENT_MS, ask, goSafe, request } from "./requests.js";
import { offerSteps, showSequence } from "./sequence.js";
import { offerSteering, showSteering } from "./steering.js";
import { showFigures, showPattern, showState, showUnknown } from "./view.js";

const [POLL_MS, RETRY_MS, TRACK_MS] = [200, 2000, 1000];
// A pattern repeats the keys of the state that it depends on. A shortened state lacks the last two.
const SUBJECT = ["beam", "condition", "fingerprint", "attenuator_codes", "phase_codes"];
let info = null;
let latest = null;
let pattern = null;
let problem = null;
let shown = "";
let offered = "";
let drawAt = 0;
let drawnAt = 0;

const fits = (state) =>
  pattern && SUBJECT.slice(0, state.shortened ? -2 : undefined).every((key) => JSON.stringify(state[key]) === JSON.stringify(pattern[key]));

// Safe is told from the state, so the page never says it for longer than it is true.
function draw() {
  if ($("live").hidden) return (pattern = null);
  const isOutdated = pattern?.condition === "safe" && latest.condition !== "safe";
  const elements = !isOutdated && pattern?.fingerprint === info.fingerprint ? pattern.elements : undefined;
  showPattern(pattern, latest, problem);
  showFigures(latest, info, pattern);
  showElements(elements, isQuiet(latest));
}

async function redraw() {
  [drawAt, drawnAt] = [Infinity, performance.now()];
  try {
    [pattern, problem, drawAt] = [await ask("pattern", undefined, PATIENT_MS), null, 0];
  } catch (error) {
    if (error.name === "AbortError") return (drawAt = 0);
    [pattern, problem, drawAt] = [null, error.message, performance.now() + RETRY_MS];
  }
  draw();
}

function lose(reason) {
  [shown, pattern] = ["", null];
  showCondition(null, performance.now());
  showUnknown(reason);
}

async function refresh() {
  const askedAt = performance.now();
  const state = await ask("state");
  $("login").hidden = true;
  say("array", state.id);
  document.title = `${state.id} · beamctl`;
  if (!state.connected) return lose(`The broker is gone. ${state.problem ?? `No connection to ${state.broker}.`} The array may still radiate.`);
  if (!state.online) return lose(`The daemon for ${state.id} is offline. The array may still radiate.`);
  const edition = JSON.stringify([state.fingerprint, state.kept]);
  const isNewEdition = offered !== edition;
  if (isNewEdition) {
    [info, offered] = [await ask("info"), edition];
    for (const offer of [offerBeams, offerSteering, offerElements, offerSteps, offerReceiver]) offer(info);
  }
  const hasChanged = shown !== (shown = JSON.stringify(state));
  const needsDrawing = isNewEdition || $("live").hidden || latest.condition !== state.condition;
  showCondition((latest = state), askedAt);
  if (hasChanged) for (const show of [showState, markBeam, showSteering, showCodes, showSequence, showReceiver]) show(state, info);
  if (needsDrawing) draw();
  else if (hasChanged) showFigures(state, info, pattern);
  // Predicting each step would slow a run down. A track's pattern is worth one now and then.
  const isDue = state.run ? state.run.kind === "track" && performance.now() >= drawnAt + TRACK_MS : true;
  if (!fits(state) && isDue && performance.now() >= drawAt) redraw();
  followHistory(hasChanged && !state.run);
}

async function follow() {
  try {
    await refresh();
  } catch (error) {
    if (error.name === "AbortError") return setTimeout(follow, POLL_MS);
    $("login").hidden = error.reason !== "no_token";
    lose(error.reason ? error.message : "The panel's server is gone. The array may still radiate.");
  }
  setTimeout(follow, POLL_MS);
}

$("safe").onclick = () => goSafe(false);
$("hold").onclick = () => goSafe(true);
$("release").onclick = () => request("release", {});
$("login").onsubmit = (event) => {
  event.preventDefault();
  // A header cannot carry other characters, and no token has them.
  sessionStorage.token = $("token").value.trim().replace(/[^ -~]/g, "?");
};
new ResizeObserver(() => requestAnimationFrame(() => pattern && draw())).observe(document.querySelector("footer"));
follow();
