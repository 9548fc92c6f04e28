// Text on the canvas. Labels are placed in order, and one that would overlap another is left out.

import { FONT, GROUND } from "./marks.js";

const LONGEST = 56;
const SIDES = [[1, -1], [1, 1], [-1, -1], [-1, 1], [0, -1], [0, 1], [1, 0], [-1, 0]];
const NOTE_SIDES = [[0, 1], [-1, 0], [1, 0], [0, -1], ...SIDES.slice(0, 4)];

export class Labels {
  #taken = [];

  constructor(pen, width, height) {
    Object.assign(this, { pen, width, height });
  }

  reserve(x, y, r) {
    this.#taken.push([x - r, y - r, 2 * r, 2 * r]);
  }

  /** Plain text beside a point. */
  note(text, x, y, ink, gap = 10) {
    const spot = this.#find(text, `500 11px ${FONT}`, x, y, 1, 13, [gap], NOTE_SIDES);
    if (!spot) return;
    Object.assign(this.pen, { strokeStyle: GROUND, lineWidth: 3, fillStyle: ink });
    this.pen.strokeText(spot.text, spot.left + 1, spot.top + 7);
    this.pen.fillText(spot.text, spot.left + 1, spot.top + 7);
  }

  /** A box with a leader to its point. */
  callout(text, x, y, ink, isFilled = false) {
    const spot = this.#find(text, `600 12px ${FONT}`, x, y, 7, 21, [16, 32, 54], SIDES);
    if (!spot) return;
    const { pen } = this;
    const [toX, toY] = [Math.min(Math.max(x, spot.left + 3), spot.left + spot.width - 3), Math.min(Math.max(y, spot.top), spot.top + 21)];
    Object.assign(pen, { strokeStyle: ink, lineWidth: 1.2, fillStyle: isFilled ? ink : GROUND });
    pen.beginPath();
    pen.moveTo(x, y);
    pen.lineTo(toX, toY);
    pen.roundRect(spot.left, spot.top, spot.width, 21, 5);
    pen.fill();
    pen.stroke();
    pen.fillStyle = isFilled ? GROUND : ink;
    pen.fillText(spot.text, spot.left + 7, spot.top + 11);
  }

  #find(whole, font, x, y, padding, height, gaps, sides) {
    if (x < 0 || y < 0 || x > this.width || y > this.height) return null;
    const text = whole.length > LONGEST ? `${whole.slice(0, LONGEST / 2)}…${whole.slice(1 - LONGEST / 2)}` : whole;
    Object.assign(this.pen, { font, textBaseline: "middle" });
    const width = this.pen.measureText(text).width + 2 * padding;
    for (const gap of gaps) {
      for (const [across, down] of sides) {
        const [left, top] = [x + across * (gap + width / 2) - width / 2, y + down * (gap + height / 2) - height / 2];
        if (left < 2 || top < 2 || left + width > this.width - 2 || top + height > this.height - 2) continue;
        if (this.#taken.some(([l, t, w, h]) => left < l + w + 2 && l < left + width + 2 && top < t + h + 2 && t < top + height + 2)) continue;
        this.#taken.push([left, top, width, height]);
        return { text, left, top, width };
      }
    }
    return null;
  }
}
