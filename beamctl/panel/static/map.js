// The whole field of view as a map, on which a click steers. In safe it only aims.

import { BAR_HEIGHT, colour, colourBar, levelScale } from "./colours.js";
import { isOn } from "./condition.js";
import { $, ARROWS, clamp, make, number, shape } from "./dom.js";
import { path, ticks } from "./plot.js";
import { aimAt, aimed, steer } from "./steering.js";

const EDGE = { left: 46, right: 14, top: 8, bottom: 38 };
const [LEAST_HEIGHT, MOST_HEIGHT] = [140, 400];
let drawn = null;

function paint({ level_db: rows }, scale) {
  const canvas = make("canvas", { width: rows[0].length, height: rows.length });
  const image = new ImageData(canvas.width, canvas.height);
  const known = new Map();
  rows.forEach((row, up) =>
    row.forEach((db, across) => {
      if (!known.has(db)) known.set(db, [...colour(scale, db), 255]);
      image.data.set(known.get(db), 4 * ((rows.length - 1 - up) * row.length + across));
    }),
  );
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

// A curve that leaves at one side of a full circle comes back at the other.
function pieces({ azimuth_deg, elevation_deg }, x, y) {
  const found = [[]];
  azimuth_deg.forEach((azimuth, n) => {
    if (n && azimuth_deg.length > 5 && Math.abs(azimuth - azimuth_deg[n - 1]) > 180) found.push([]);
    found.at(-1).push([x(azimuth), y(elevation_deg[n])]);
  });
  return found.map(path).join("");
}

// A blank map has no levels, and is there to aim on.
export function showMap(map, floorDb, isBlank) {
  const [[left, right], [low, high]] = [map.azimuth_range_deg, map.elevation_range_deg];
  const whole = $("map").clientWidth;
  const width = whole - EDGE.left - EDGE.right;
  const height = clamp((width * (high - low)) / (right - left), LEAST_HEIGHT, MOST_HEIGHT);
  const x = (azimuth) => ((azimuth - left) / (right - left)) * width;
  const y = (elevation) => ((high - elevation) / (high - low)) * height;
  const [scale, foot] = [levelScale(floorDb), EDGE.top + height + EDGE.bottom];
  const svg = shape("svg", { viewBox: `0 0 ${whole} ${foot + BAR_HEIGHT}`, "aria-hidden": true });
  const middle = { "text-anchor": "middle" };

  for (const angle of ticks(left, right, width / 45)) {
    svg.append(shape("text", { x: EDGE.left + x(angle), y: foot - 22, ...middle }, number(angle, 0)));
  }
  for (const angle of ticks(low, high, height / 42)) {
    svg.append(shape("text", { x: EDGE.left - 6, y: EDGE.top + y(angle) + 4, "text-anchor": "end" }, number(angle, 0)));
  }
  svg.append(shape("text", { x: EDGE.left + width / 2, y: foot - 5, ...middle }, "azimuth (°)"));
  svg.append(shape("text", { transform: `translate(11 ${EDGE.top + height / 2}) rotate(-90)`, ...middle }, "elevation (°)"));
  if (!isBlank) svg.append(colourBar("map-scale", scale, EDGE.left + width / 2, foot, Math.min(width - 40, 220)));

  const inside = shape("svg", { x: EDGE.left, y: EDGE.top, width, height });
  const [target, cursor] = [shape("rect", { class: "target", width, height }), shape("path", { class: "cursor" })];
  const outlines = Object.entries(isBlank ? {} : map.outlines).flatMap(([name, curves]) =>
    curves.map((curve) => shape("path", { class: `outline ${name}`, d: pieces(curve, x, y) })),
  );
  const lines = [...ticks(left, right, width / 45).map((angle) => `M${x(angle)},0V${height}`), ...ticks(low, high, height / 42).map((angle) => `M0,${y(angle)}H${width}`)];
  inside.append(target, ...(isBlank ? [shape("path", { class: "grid", d: lines.join("") })] : outlines), cursor);
  svg.append(inside);

  const canvas = paint(map, scale);
  Object.assign(canvas.style, { left: `${EDGE.left}px`, top: `${EDGE.top}px`, width: `${width}px`, height: `${height}px` });
  $("map").replaceChildren(isBlank ? "" : canvas, svg);
  $("map").classList.toggle("blank", isBlank);
  drawn = { map, target, cursor, x, y, isBlank };
  showAim();
  hint();
}

function hint() {
  const dashes = !drawn.isBlank && drawn.map.outlines.sidelobes?.length ? " The sidelobes begin at the dashes." : "";
  $("aim").textContent = isOn() ? `Click to steer.${dashes}` : "Click to aim.";
  $("steer-there").hidden = isOn();
}

function showAim() {
  const [azimuth, elevation] = aimed();
  const place = `M${drawn.x(azimuth)},${drawn.y(elevation)}`;
  const isShown = (!isOn() || $("map").matches(":focus-visible")) && Number.isFinite(azimuth + elevation);
  drawn.cursor.setAttribute("d", isShown ? `${place}m-9,0h6m6,0h6${place}m0,-9v6m0,6v6` : "");
}

function tell([azimuth, elevation]) {
  const { level_db: rows, azimuth_range_deg, elevation_range_deg } = drawn.map;
  const nearest = (list, angle, [from, to]) => list[Math.round(clamp((angle - from) / (to - from), 0, 1) * (list.length - 1))];
  const db = nearest(nearest(rows, elevation, elevation_range_deg), azimuth, azimuth_range_deg);
  $("aim").textContent = `Azimuth ${number(azimuth, 1)}°, elevation ${number(elevation, 1)}°${drawn.isBlank ? "" : `: ${number(db, 0)} dB`}`;
}

// To the nearest half degree, as the slider goes.
function under(event) {
  const box = drawn.target.getBoundingClientRect();
  const angle = (share, [from, to]) => clamp(Math.round(2 * (from + share * (to - from))) / 2, from, to);
  return [
    angle((event.clientX - box.left) / box.width, drawn.map.azimuth_range_deg),
    angle((box.bottom - event.clientY) / box.height, drawn.map.elevation_range_deg),
  ];
}

$("map").onpointermove = (event) => (event.target === drawn.target ? tell(under(event)) : hint());
$("map").onpointerleave = hint;
$("steering").addEventListener("input", () => drawn && showAim());
$("map").onfocus = $("map").onblur = showAim;
$("map").onclick = (event) => {
  if (event.target !== drawn.target) return;
  aimAt(...under(event));
  if (isOn()) return steer();
  tell(aimed());
  showAim();
};
$("map").onkeydown = (event) => {
  if (event.key === "Enter" || event.key === " ") steer();
  else if (event.key in ARROWS) {
    aimAt(...aimed().map((angle, n) => (angle || 0) + ARROWS[event.key][n] * (event.shiftKey ? 10 : 1)));
    tell(aimed());
    showAim();
  } else return;
  event.preventDefault();
};
