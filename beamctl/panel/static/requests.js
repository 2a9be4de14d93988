// The page's requests. A browser opens only six connections to a server, for all of its tabs
// together, so one switch is sent at a time, and Safe first ends whatever else is open.

import { announce } from "./condition.js";
import { say } from "./dom.js";

const READ_MS = 3000;
export const PATIENT_MS = 20000;
const RUN_MS = 24 * 3600 * 1000;
const RESEND_MS = 300;
// A browser may hold this many connections that have gone silent, and tries each for a while.
const [MOST_SILENT, SILENT_MS] = [6, 700];
const PAGE = Math.random().toString(36).slice(2);
const tabs = new BroadcastChannel("safe");
let open = new AbortController();
let clicks = 0;
let waiting = [];
let sending = false;
let safes = 0;
let latestSafe = null;
let holds = false;

export async function ask(route, body, patience = READ_MS, { click, signal = open.signal } = {}) {
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${sessionStorage.token ?? ""}` };
  const ends = new AbortController();
  const timeout = AbortSignal.timeout(patience);
  const end = (event) => ends.abort(event.target.reason);
  for (const each of [timeout, signal]) each?.addEventListener("abort", end, { signal: ends.signal });
  try {
    const response = await fetch(`api/${route}`, {
      method: body ? "POST" : "GET",
      body: body && JSON.stringify(body),
      headers: click ? { ...headers, Click: `${PAGE} ${click}` } : headers,
      signal: ends.signal,
    });
    const reply = await response.json();
    if (!response.ok) throw Object.assign(new Error(reply.error.message), { reason: reply.error.code });
    return reply;
  } finally {
    ends.abort();
  }
}

function complain(verb, error) {
  if (error.name === "AbortError") return;
  say("refusal", `Not confirmed (${verb}): ${error.reason ? error.message : "the panel's server did not answer."}`);
}

// Of the switches that are clicked while one is under way, only the last is sent.
export function request(verb, body) {
  dropWaiting();
  waiting = [{ verb, body, click: ++clicks, at: performance.now(), end: announce(verb, body) }];
  sendWaiting();
}

function dropWaiting() {
  waiting.pop()?.end();
}

async function sendWaiting() {
  while (waiting.length && !sending && !safes) {
    const { verb, body, click, at, end } = waiting.pop();
    sending = true;
    say("refusal", "");
    await ask(verb, body, PATIENT_MS, { click: `${click} ${Math.round(performance.now() - at)}` }).catch((error) => complain(verb, error));
    end();
    sending = false;
  }
}

// A run is answered at its end, so the switches that would end it do not wait behind it.
export function startRun(verb, body, done) {
  say("refusal", "");
  const ignoresStop = (error) => error.reason !== "cancelled" && complain(verb, error);
  ask(verb, body, RUN_MS, { click: ++clicks }).then(done, ignoresStop).finally(announce(verb, body));
}

function makeWay() {
  dropWaiting();
  open.abort();
  open = new AbortController();
}
tabs.onmessage = makeWay;

const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

// The connection that carries Safe may have gone silent, so copies go out on others.
async function sendCopies(send, press) {
  await pause(SILENT_MS);
  for (let copy = 0; copy < MOST_SILENT && !press.signal.aborted; copy++) {
    await Promise.all([send(SILENT_MS).catch(() => {}), pause(SILENT_MS)]);
  }
}

// It is sent again while the panel's server is away. The server does the same for the broker.
export async function goSafe(hold) {
  makeWay();
  tabs.postMessage("");
  say("refusal", "");
  const [click, giveUp] = [++clicks, Date.now() + PATIENT_MS];
  // An earlier press that is still unanswered would take up a connection too. Its hold carries over.
  latestSafe?.abort();
  holds = hold || (holds && safes > 0);
  const [press, body] = [(latestSafe = new AbortController()), holds ? { hold: true } : {}];
  async function send(patience) {
    await ask("safe", body, patience, { click, signal: press.signal });
    say("refusal", "");
    press.abort();
  }
  safes++;
  const end = announce("safe", body);
  sendCopies(send, press);
  while (!press.signal.aborted) {
    try {
      await send(PATIENT_MS);
    } catch (error) {
      complain("safe", error);
      if (error.reason || Date.now() > giveUp) press.abort();
      else if (!press.signal.aborted) await pause(RESEND_MS);
    }
  }
  end();
  safes--;
  sendWaiting();
}
