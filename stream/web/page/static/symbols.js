// Symbols for the canvas and its legend. Each is centred on (x, y) and `r` is its half width.

import { FAILED, FONT, GROUND, OPEN, OUT_OF_SERVICE, LOOKS, PLANNED, TRIP_INFERRED, colour } from "./marks.js";

const corners = (count, inner = 1) =>
  Array.from({ length: count }, (_, corner) => {
    const [angle, reach] = [(2 * Math.PI * corner) / count, corner % 2 ? inner : 1];
    return [reach * Math.sin(angle), -reach * Math.cos(angle)];
  });
const box = (across, down) => [[-across, -down], [across, -down], [across, down], [-across, down]];
const OUTLINES = {
  triangle: corners(3),
  diamond: corners(4),
  hexagon: corners(6),
  star: corners(10, 0.46),
  cross: corners(8, 0.3),
  square: box(0.9, 0.9),
  fuse: box(0.95, 0.45),
  arrow: [[0, -1.1], [0.8, 0.9], [0, 0.4], [-0.8, 0.9]],
  bolt: [[0.35, -1], [-0.55, 0.15], [-0.05, 0.15], [-0.35, 1], [0.55, -0.2], [0.05, -0.2]],
};

export function shape(pen, outline, x, y, r, fill, stroke, strokeWidth = 1.5) {
  pen.beginPath();
  if (outline === "circle") pen.arc(x, y, r, 0, 2 * Math.PI);
  else for (const [across, down] of OUTLINES[outline]) pen.lineTo(x + across * r, y + down * r);
  pen.closePath();
  if (fill) {
    pen.fillStyle = fill;
    pen.fill();
  }
  if (stroke) {
    Object.assign(pen, { strokeStyle: stroke, lineWidth: strokeWidth });
    pen.stroke();
  }
}

function strokes(pen, ink, ...segments) {
  pen.beginPath();
  for (const [x1, y1, x2, y2] of segments) {
    pen.moveTo(x1, y1);
    pen.lineTo(x2, y2);
  }
  Object.assign(pen, { strokeStyle: ink, lineWidth: 1.6 });
  pen.stroke();
}

export const HAS_SYMBOL = new Set(["breaker", "recloser", "fuse", "switch", "sop", "transformer"]);

export function deviceSymbol(pen, kind, mark, x, y, angle, r) {
  const ink = LOOKS[mark].colour;
  pen.save();
  pen.translate(x, y);
  pen.rotate(angle);
  if (mark === OUT_OF_SERVICE) {
    shape(pen, "circle", 0, 0, r + 1, GROUND);
    strokes(pen, colour("text"), [-r, -r, r, r], [-r, r, r, -r]);
  } else if (mark === OPEN) {
    shape(pen, "circle", 0, 0, r + 1.5, GROUND, ink);
    strokes(pen, ink, [-r * 0.55, r * 0.55, r * 0.55, -r * 0.55]);
  } else if (kind === "transformer") {
    shape(pen, "circle", -r * 0.42, 0, r * 0.78, GROUND);
    shape(pen, "circle", r * 0.42, 0, r * 0.78, GROUND, ink, 1.3);
    shape(pen, "circle", -r * 0.42, 0, r * 0.78, null, ink, 1.3);
  } else if (kind === "breaker") {
    shape(pen, "square", 0, 0, r * 1.1, ink, GROUND, 1);
  } else if (kind === "recloser") {
    shape(pen, "square", 0, 0, r, GROUND, ink);
    shape(pen, "circle", 0, 0, r * 0.4, ink);
  } else if (kind === "fuse") {
    shape(pen, "fuse", 0, 0, r, GROUND, ink, 1.2);
  } else {
    shape(pen, "circle", 0, 0, r * 0.72, GROUND, ink);
    strokes(pen, ink, [-r * 0.7, 0, r * 0.7, 0]);
  }
  pen.restore();
}

/** A fault, a planned outage or a trip. A trip that is only inferred is dashed, with a question mark. */
export function eventSymbol(pen, mark, x, y, r) {
  const ink = LOOKS[mark].colour;
  if (mark === FAILED) {
    shape(pen, "circle", x, y, r, ink, colour("text"));
    shape(pen, "bolt", x, y, r * 0.75, colour("text"));
  } else if (mark === PLANNED) {
    shape(pen, "hexagon", x, y, r, GROUND, ink, 2);
    strokes(pen, ink, [x - r * 0.45, y, x + r * 0.45, y]);
  } else if (mark === TRIP_INFERRED) {
    pen.save();
    pen.setLineDash([3, 2]);
    shape(pen, "square", x, y, r * 0.9, GROUND, ink);
    Object.assign(pen, { fillStyle: ink, font: `700 ${r * 1.3}px ${FONT}`, textAlign: "center", textBaseline: "middle" });
    pen.fillText("?", x, y + 1);
    pen.restore();
  } else {
    shape(pen, "square", x, y, r * 0.9, ink, GROUND);
    strokes(pen, GROUND, [x - r * 0.45, y + r * 0.45, x + r * 0.45, y - r * 0.45]);
  }
}

export function levelSymbol(pen, mark, x, y, r) {
  const { badge, colour: ink } = LOOKS[mark];
  shape(pen, badge, x, y, r, null, GROUND, 3.5);
  shape(pen, badge, x, y, r, ink);
}

export function loadSymbol(pen, isCritical, ink, isHollow, x, y, r) {
  if (isCritical) shape(pen, "star", x, y, r * 1.7, null, GROUND, 3);
  shape(pen, isCritical ? "star" : "circle", x, y, r * (isCritical ? 1.7 : 0.58), isHollow ? GROUND : ink, isHollow && ink, 1.3);
}

export function sourceSymbol(pen, x, y, r) {
  shape(pen, "circle", x, y, r, GROUND, colour("text"), 1.8);
  pen.beginPath();
  pen.moveTo(x - r * 0.55, y);
  pen.bezierCurveTo(x - r * 0.15, y - r, x + r * 0.15, y + r, x + r * 0.55, y);
  pen.stroke();
}
