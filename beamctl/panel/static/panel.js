// Keeps the page in step with the array.
// It polls: open streams from a few tabs would use up the connections that Safe needs.

import { PATIENT_MS, ask, goSafe, request } from "./requests.js";
import { $, say, showInfo, showPattern, showState, showUnknown } from "./view.js";

const POLL_MS = 200;
let info = null;
let pattern = null;
let shown = "";
let drawing = false;

// A pattern repeats the keys of the state that it depends on.
const fits = (state) =>
  pattern && Object.keys(pattern).every((key) => !(key in state) || JSON.stringify(state[key]) === JSON.stringify(pattern[key]));

async function redraw() {
  drawing = true;
  try {
    showPattern((pattern = await ask("pattern", undefined, PATIENT_MS)));
  } catch (error) {
    if (error.name !== "AbortError") showPattern((pattern = null), error.message);
  } finally {
    drawing = false;
  }
}

function lose(reason) {
  [shown, pattern] = ["", null];
  showUnknown(reason);
}

async function refresh() {
  const state = await ask("state");
  $("login").hidden = true;
  say("array", state.id);
  document.title = `${state.id} · beamctl`;
  if (!state.connected) return lose(`The broker is gone. ${state.problem ?? `No connection to ${state.broker}.`} The array may still radiate.`);
  if (!state.online) return lose(`The daemon for ${state.id} is offline. The array may still radiate.`);
  if (info?.fingerprint !== state.fingerprint) {
    info = await ask("info");
    showInfo(info, (beam) => request("select", { beam }));
  }
  if (shown !== (shown = JSON.stringify(state))) showState(state, info);
  if (!fits(state) && !drawing) redraw();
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

$("safe").onclick = goSafe;
$("slider").oninput = () => ($("azimuth").value = $("slider").value);
$("slider").onchange = () => $("steering").requestSubmit();
$("azimuth").oninput = () => ($("slider").value = $("azimuth").value);
$("steering").onsubmit = (event) => {
  event.preventDefault();
  const [azimuth_deg, elevation_deg] = [$("azimuth").valueAsNumber, $("elevation").valueAsNumber];
  request("steer", { azimuth_deg, elevation_deg, like: $("like").value });
};
$("filter").oninput = () => {
  const wanted = $("filter").value.toLowerCase();
  for (const button of $("beams").children) button.hidden = !button.value.toLowerCase().includes(wanted);
};
$("login").onsubmit = (event) => {
  event.preventDefault();
  // A header cannot carry other characters, and no token has them.
  sessionStorage.token = $("token").value.trim().replace(/[^ -~]/g, "?");
};
window.onresize = () => pattern && showPattern(pattern);
follow();
