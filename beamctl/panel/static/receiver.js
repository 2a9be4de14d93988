// What the station's instrument hears: the live level, a sweep, a tune and a track.

import { $, number, say } from "./dom.js";
import { drawSweep } from "./plot.js";
import { PATIENT_MS, ask, request, startRun } from "./requests.js";
import { aimed } from "./steering.js";

const LIVE_MS = 400;
let latest = null;
let sweep = null;

const decibels = (value) => `${number(value, 1)} dB`;

function draw() {
  if (sweep?.levels.length && sweep.angles.length > 1) $("swept").replaceChildren(drawSweep(sweep, $("swept").clientWidth, 230));
}

function swept({ points, best }) {
  const [angles, levels, predicted] = ["azimuth_deg", "level_db", "predicted_db"].map((key) => points.map((point) => point[key]));
  sweep = { angles, levels, predicted };
  draw();
  say("outcome", `The strongest is ${decibels(best.level_db)}, at ${number(best.azimuth_deg, 1)}°.`);
}

function tuned({ improved, before_db, after_db, readings }) {
  const change = improved ? `From ${decibels(before_db)} to ${decibels(after_db)}` : `Nothing better than ${decibels(before_db)}`;
  say("outcome", `${change}, in ${readings} readings.`);
}

export function offerReceiver(info) {
  $("receiver").hidden = !info.instrument;
  say("instrument", info.instrument ?? "");
  const [min, max] = info.azimuth_range_deg;
  for (const [id, value] of [["from", Math.max(min, -60)], ["to", Math.min(max, 60)]]) {
    Object.assign($(id), { min, max, value: $(id).value || value });
  }
}

function told(run) {
  if (run.kind !== "track") return `${{ sweep: "Sweeping", tune: "Tuning" }[run.kind]}: ${run.done ?? 0} of ${run.total}`;
  if (run.searching) return "Searching for the source";
  return `Tracking at azimuth ${number(run.azimuth_deg, 1)}°, elevation ${number(run.elevation_deg, 1)}°`;
}

export function showReceiver(state) {
  const { run } = (latest = state);
  say("running", run ? told(run) : "");
  Object.assign($("done"), { hidden: !run?.total, max: run?.total ?? 1, value: run?.done ?? 0 });
  $("forget").hidden = !state.kept.includes(state.beam);
  if (run?.level_db !== undefined) say("level", decibels(run.level_db));
  if (run?.kind === "sweep" && run.elevation_deg?.length === 1) {
    sweep = { angles: run.azimuth_deg, levels: run.levels_db, predicted: run.predicted_db };
    draw();
  }
}

// A run brings its own levels.
async function followLevel() {
  const isFree = latest && !(latest.run || latest.sequence || latest.held || latest.fault);
  if ($("listen").checked && isFree && !$("live").hidden) {
    try {
      say("level", decibels((await ask("read", {}, PATIENT_MS)).level_db));
    } catch (error) {
      say("level", "");
      if (error.reason === "instrument") {
        $("listen").checked = false;
        say("refusal", error.message);
      }
    }
  } else if (latest?.run?.level_db === undefined) say("level", "");
  setTimeout(followLevel, LIVE_MS);
}

function begin(verb, body, done = () => {}) {
  say("outcome", "");
  startRun(verb, body, done);
}

$("sweeping").onsubmit = (event) => {
  event.preventDefault();
  const [from, to, step_deg] = ["from", "to", "spacing"].map((id) => $(id).valueAsNumber);
  begin("sweep", { azimuth_deg: [from, to], elevation_deg: aimed()[1], step_deg, like: $("like").value, repeat: $("again").checked }, swept);
};
for (const goal of ["most", "least"]) $(goal).onclick = () => begin("tune", { goal }, tuned);
$("track").onclick = () => begin("track", { like: $("like").value });
$("forget").onclick = () => request("forget", { name: latest.beam });
$("keeping").onsubmit = (event) => {
  event.preventDefault();
  request("keep", { name: $("name").value.trim() });
};
new ResizeObserver(() => requestAnimationFrame(draw)).observe(document.querySelector("footer"));
followLevel();
