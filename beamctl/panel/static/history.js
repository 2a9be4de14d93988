// The daemon's history, latest first, in the browser's time zone.

import { $, make, say } from "./dom.js";
import { PATIENT_MS, ask } from "./requests.js";

// Each look is a line in the daemon's log, so an array at rest is asked seldom.
const [SOONEST_MS, LATEST_MS] = [1000, 15000];
let events = [];
let shown = "";
let [askedAt, isAsking, isDue] = [-Infinity, false, true];

// Swedish dates are ISO dates.
const local = new Intl.DateTimeFormat("sv", { dateStyle: "short", timeStyle: "medium" });

function row({ time, kind, text, cause, count, last_time }) {
  const notes = [cause, count && `${count} times, until ${local.format(1000 * last_time)}`].filter(Boolean).join(", ");
  const what = make("span", {}, text, " ", make("small", {}, notes && `(${notes})`));
  return make("li", { className: kind }, make("time", {}, local.format(1000 * time)), make("b", {}, kind), what);
}

function list() {
  const wanted = events.filter(({ kind }) => !$("troubles").checked || kind === "fault" || kind === "refusal");
  $("history").replaceChildren(...wanted.reverse().map(row));
}

export async function followHistory(hasChanged) {
  isDue ||= hasChanged;
  if (isAsking || performance.now() - askedAt < (isDue ? SOONEST_MS : LATEST_MS)) return;
  [askedAt, isAsking, isDue] = [performance.now(), true, false];
  try {
    const history = await ask("history", undefined, PATIENT_MS);
    const counted = Object.entries(history.counters).map(([name, count]) => `${name} ${count}`);
    say("counters", `since the start: ${counted.join(", ")}`);
    events = history.events;
    if (shown !== (shown = JSON.stringify(events))) list();
  } catch (error) {
    if (error.name === "AbortError") isDue = true;
    else say("counters", `not up to date: ${error.message}`);
  } finally {
    isAsking = false;
  }
}

$("troubles").onchange = list;
