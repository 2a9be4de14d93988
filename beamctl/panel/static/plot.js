// Levels by angle, as SVG: one cut of a pattern over its mask, or a sweep.

import { clamp, number, shape } from "./dom.js";

const TOP_DB = 3;
const EDGE = { left: 46, right: 14, top: 6, bottom: 38 };

export function ticks(from, to, most) {
  const step = [1, 2, 5, 10, 20, 30, 45, 60, 90].find((s) => (to - from) / s <= most) ?? 90;
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, n) => (first + n) * step);
}

// The stretches over which a curve has values, each as a list of points.
function stretches(angles, values, x, y) {
  const found = [[]];
  values.forEach((value, n) => {
    if (value === null) found.push([]);
    else found.at(-1).push([x(angles[n]), y(value)]);
  });
  return found.filter((points) => points.length);
}

export const path = (points) => `M${points.map((p) => p.map((v) => v.toFixed(1))).join("L")}`;

// The axes, with the functions that place an angle and a level.
function frame([from, to], [footDb, topDb], lastTickDb, width, height, label) {
  const [right, bottom] = [width - EDGE.right, height - EDGE.bottom];
  const x = (angle) => EDGE.left + ((angle - from) / (to - from || 1)) * (right - EDGE.left);
  const y = (db) => EDGE.top + ((topDb - clamp(db, footDb, topDb)) / (topDb - footDb)) * (bottom - EDGE.top);
  const svg = shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label });

  for (const angle of ticks(from, to, width / 50)) {
    svg.append(shape("path", { class: "grid", d: `M${x(angle)},${EDGE.top}V${bottom}` }));
    svg.append(shape("text", { x: x(angle), y: bottom + 16, "text-anchor": "middle" }, number(angle, 0)));
  }
  for (const db of ticks(footDb, lastTickDb, height / 36)) {
    svg.append(shape("path", { class: "grid", d: `M${EDGE.left},${y(db)}H${right}` }));
    const place = { x: EDGE.left - 6, y: y(db) + 4, "text-anchor": "end" };
    svg.append(shape("text", place, db ? number(db, 0) : "0 dB"));
  }
  svg.append(shape("text", { x: width / 2, y: height - 4, "text-anchor": "middle" }, label));
  return { svg, x, y, bottom };
}

export function drawCut(cut, floorDb, width, height) {
  const ends = [cut.angle_deg[0], cut.angle_deg.at(-1)].map(Math.round);
  const other = cut.plane === "azimuth" ? "elevation" : "azimuth";
  const label = cut.label ?? `${cut.plane} (°), at ${other} ${number(cut.through_deg, 1)}°`;
  const { svg, x, y, bottom } = frame(ends, [floorDb, TOP_DB], 0, width, height, label);

  for (const [limit, edge] of [[cut.upper_db, EDGE.top], [cut.lower_db, bottom]]) {
    for (const points of stretches(cut.angle_deg, limit ?? [], x, y)) {
      svg.append(shape("path", { class: "barred", d: `${path(points)}V${edge}H${points[0][0]}Z` }));
      svg.append(shape("path", { class: "limit", d: path(points) }));
    }
  }
  for (const points of stretches(cut.angle_deg, cut.level_db, x, y)) {
    svg.append(shape("path", { class: "level", d: path(points) }));
  }
  for (const [angle, db] of cut.lobes ?? []) svg.append(shape("circle", { class: "lobe", cx: x(angle), cy: y(db), r: 4 }));
  return svg;
}

// The measured levels by the beam's angle, over what the model gives for one source.
export function drawSweep({ angles, levels, predicted }, width, height) {
  const [from, to] = [Math.min(...angles), Math.max(...angles)];
  const [topDb, footDb] = [Math.max(...levels) + TOP_DB, Math.max(Math.min(...levels), Math.max(...levels) - 60) - TOP_DB];
  const { svg, x, y } = frame([from, to], [footDb, topDb], topDb, width, height, "the beam's azimuth (°). Dashed: predicted");
  for (const [name, values] of [["predicted", predicted], ["measured", levels]]) {
    for (const points of stretches(angles, values.map((value) => value ?? null), x, y)) svg.append(shape("path", { class: name, d: path(points) }));
  }
  return svg;
}
