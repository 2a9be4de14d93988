// The steering form. The slider and the map work through it.

import { isOn } from "./condition.js";
import { $, clamp, make } from "./dom.js";
import { request } from "./requests.js";

let followed = null;
let kept = new Set();
let isLikeChosen = false;

export const aimed = () => [$("azimuth").valueAsNumber, $("elevation").valueAsNumber];
export const steer = () => $("steering").requestSubmit();

export function aimAt(azimuth, elevation) {
  for (const [id, angle] of Object.entries({ slider: azimuth, azimuth, elevation })) {
    $(id).value = clamp(angle, Number($(id).min), Number($(id).max));
  }
}

export function offerSteering(info) {
  const beams = Object.entries(info.beams);
  kept = new Set(beams.filter(([, beam]) => beam.kind === "kept").map(([name]) => name));
  $("like").replaceChildren(...beams.map(([name]) => make("option", { value: name }, name)));
  $("like").value = (beams.find(([, beam]) => beam.kind === "pencil") ?? beams[0])[0];
  const ranges = { slider: info.azimuth_range_deg, azimuth: info.azimuth_range_deg, elevation: info.elevation_range_deg };
  for (const [id, [min, max]] of Object.entries(ranges)) {
    Object.assign($(id), { min, max });
    ($(id).closest("label") ?? $(id)).hidden = min === max;
  }
  aimAt(0, 0);
  followed = null;
}

// The form follows the beam, so that a nudge starts from where it points. Not while it is in use.
export function showSteering(state, info) {
  if (followed === (followed = state.beam) || state.beam === null) return;
  const [aim, like] = [state.steered ?? info.beams[state.beam], state.steered?.like ?? state.beam];
  const isInUse = document.activeElement.closest("#steering, #map");
  if (aim?.azimuth_deg !== undefined && !isInUse) aimAt(aim.azimuth_deg, aim.elevation_deg);
  if (Object.hasOwn(info.beams, like) && !(isInUse && isLikeChosen)) [$("like").value, isLikeChosen] = [like, false];
}

$("like").onchange = () => (isLikeChosen = true);
$("slider").oninput = () => ($("azimuth").value = $("slider").value);
$("slider").onchange = () => isOn() && steer();
$("azimuth").oninput = () => ($("slider").value = $("azimuth").value);
$("steering").onsubmit = (event) => {
  event.preventDefault();
  const [azimuth_deg, elevation_deg] = aimed();
  const like = $("like").value;
  isLikeChosen = false;
  // A kept beam has no mask to search for.
  request("steer", { azimuth_deg, elevation_deg, like, ...(kept.has(like) && { quick: true }) });
};
