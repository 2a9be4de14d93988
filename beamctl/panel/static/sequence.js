// Putting a sequence together, and starting and stopping it.

import { listedBeams } from "./beams.js";
import { $, make, say } from "./dom.js";
import { request } from "./requests.js";

let steps = [];

// A button that is truly disabled would drop the keyboard's focus.
const enable = (id, isEnabled) => ($(id).ariaDisabled = !isEnabled);

function setSteps(names) {
  steps = names;
  const remove = (place) => {
    setSteps(steps.filter((_, n) => n !== place));
    ($("steps").children[place]?.firstChild ?? $("add")).focus();
  };
  const item = (name, n) => make("li", {}, make("button", { type: "button", title: `Remove ${name}`, onclick: () => remove(n) }, name));
  $("steps").replaceChildren(...steps.map(item));
  for (const id of ["start", "clear"]) enable(id, steps.length);
}

export function offerSteps(info) {
  $("step").replaceChildren(...Object.keys(info.beams).map((name) => make("option", { value: name }, name)));
  setSteps(steps.filter((name) => Object.hasOwn(info.beams, name)));
}

export function showSequence({ sequence }) {
  const pass = sequence && `pass ${sequence.pass}${sequence.passes ? ` of ${sequence.passes}` : ""}`;
  say("progress", sequence ? `step ${sequence.step} of ${sequence.steps}, ${pass}` : "");
  enable("stop", sequence);
}

$("add").onclick = () => setSteps([...steps, $("step").value]);
$("add-all").onclick = () => setSteps([...steps, ...listedBeams()]);
$("clear").onclick = () => setSteps([]);
$("stop").onclick = () => request("stop_sequence", {});
$("sequence").onsubmit = (event) => {
  event.preventDefault();
  if (steps.length) request("sequence", { steps, dwell_s: $("dwell").valueAsNumber, repeat: $("repeat").checked });
};
