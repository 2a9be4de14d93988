// Colours for levels and phases, and the bar that explains them.

import { clamp, number, shape } from "./dom.js";

// Lightness rises evenly with the level, so it reads without colour vision too.
const LEVEL = [[38, 18, 74], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
// A phase has no ends, so the last colour is the first.
const PHASE = [[70, 36, 96], [62, 124, 196], [232, 230, 224], [214, 104, 58], [70, 36, 96]];
export const BAR_HEIGHT = 34;

export const levelScale = (low, high = 0) => ({ stops: LEVEL, low, high, unit: " dB" });
export const phaseScale = { stops: PHASE, low: -180, high: 180, unit: "°" };

export function colour({ stops, low, high }, value) {
  const place = clamp((value - low) / (high - low), 0, 1) * (stops.length - 1);
  const n = Math.min(Math.floor(place), stops.length - 2);
  return stops[n].map((from, channel) => Math.round(from + (place - n) * (stops[n + 1][channel] - from)));
}

export const isLight = ([red, green, blue]) => 0.3 * red + 0.59 * green + 0.11 * blue > 135;

export function colourBar(id, scale, middle, top, width) {
  const { stops, low, high, unit } = scale;
  const [bar, gradient, left] = [shape("g", { class: "scale" }), shape("linearGradient", { id }), middle - width / 2];
  gradient.append(...stops.map((stop, n) => shape("stop", { offset: n / (stops.length - 1), "stop-color": `rgb(${stop})` })));
  bar.append(gradient, shape("rect", { x: left, y: top + 6, width, height: 9, rx: 2, fill: `url(#${id})` }));
  for (const share of [0, 0.5, 1]) {
    const place = { x: left + share * width, y: top + 29, "text-anchor": "middle" };
    bar.append(shape("text", place, number(low + share * (high - low), 0) + unit));
  }
  return bar;
}
