// The page's requests. A browser opens only six connections to a server, for all of its tabs
// together, so one switch is sent at a time, and Safe first ends whatever else is open.

import { say } from "./dom.js";

const READ_MS = 3000;
export const PATIENT_MS = 20000;
const RESEND_MS = 300;
const PAGE = Math.random().toString(36).slice(2);
const tabs = new BroadcastChannel("safe");
let open = new AbortController();
let clicks = 0;
let waiting = [];
let sending = false;
let safes = 0;
let latestSafe = null;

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
  waiting = [{ verb, body, click: ++clicks }];
  sendWaiting();
}

async function sendWaiting() {
  while (waiting.length && !sending && !safes) {
    const { verb, body, click } = waiting.pop();
    sending = true;
    say("refusal", "");
    await ask(verb, body, PATIENT_MS, { click }).catch((error) => complain(verb, error));
    sending = false;
  }
}

function makeWay() {
  waiting = [];
  open.abort();
  open = new AbortController();
}
tabs.onmessage = makeWay;

// It is sent again while the panel's server is away. The server does the same for the broker.
export async function goSafe() {
  makeWay();
  tabs.postMessage("");
  say("refusal", "");
  const [click, giveUp] = [++clicks, Date.now() + PATIENT_MS];
  // An earlier press that is still unanswered would hold a connection too.
  latestSafe?.abort();
  const mine = (latestSafe = new AbortController());
  safes++;
  while (!mine.signal.aborted) {
    try {
      await ask("safe", {}, PATIENT_MS, { click, signal: mine.signal });
      say("refusal", "");
      break;
    } catch (error) {
      complain("safe", error);
      if (error.reason || Date.now() > giveUp) break;
      await new Promise((resume) => setTimeout(resume, RESEND_MS));
    }
  }
  safes--;
  sendWaiting();
}
