// Putting a sequence together, and starting and stopping it.

import { listedBeams } from "./beams.js";
import { $, make, oneTabStop, say } from "./dom.js";
import { request } from "./requests.js";

// As many as the daemon takes.
const MOST_STEPS = 256;
let steps = [];

const buttons = () => [...$("steps").querySelectorAll("button")];
const makeTheStop = oneTabStop($("steps"), buttons);

// A button that is truly disabled would drop the keyboard's focus.
const enable = (id, isEnabled) => ($(id).ariaDisabled = !isEnabled);

function setSteps(names) {
  steps = names;
  const remove = (place) => {
    setSteps(steps.filter((_, n) => n !== place));
    (buttons()[place] ?? $("add")).focus();
  };
  const item = (name, n) => make("li", {}, make("button", { type: "button", tabIndex: -1, title: `Remove ${name}`, onclick: () => remove(n) }, name));
  $("steps").replaceChildren(...steps.map(item));
  makeTheStop(buttons()[0]);
  for (const id of ["start", "clear"]) enable(id, steps.length);
}

function add(names) {
  const count = steps.length + names.length;
  say("refusal", count > MOST_STEPS ? `Not added: a sequence takes up to ${MOST_STEPS} steps, and that would be ${count}.` : "");
  if (count <= MOST_STEPS) setSteps([...steps, ...names]);
}

export function offerSteps(info) {
  $("step").replaceChildren(...Object.keys(info.beams).map((name) => make("option", { value: name }, name)));
  setSteps(steps.filter((name) => Object.hasOwn(info.beams, name)));
}

// Stop is in the header, since the rest of the page moves as each beam's figures come and go.
export function showSequence({ sequence, run }) {
  const pass = sequence && `pass ${sequence.pass}${sequence.passes ? ` of ${sequence.passes}` : ""}`;
  say("progress", sequence ? `Sequence: step ${sequence.step} of ${sequence.steps}, ${pass}` : run ? `A ${run.kind} is running` : "");
  $("busy").hidden = !(sequence || run);
}

$("add").onclick = () => add([$("step").value]);
$("add-all").onclick = () => add(listedBeams());
$("clear").onclick = () => setSteps([]);
// Every release knows this verb, and it ends a run too.
$("stop").onclick = () => request("stop_sequence", {});
$("sequence").onsubmit = (event) => {
  event.preventDefault();
  if (steps.length) request("sequence", { steps, dwell_s: $("dwell").valueAsNumber, repeat: $("repeat").checked });
};
