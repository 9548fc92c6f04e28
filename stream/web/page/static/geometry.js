// A drawing from the server, ready to paint and to point at.

const BOW = 0.16;

export class Geometry {
  constructor(drawing) {
    Object.assign(this, drawing);
    const { id, start, end, closes_loop: loops } = drawing.devices;
    this.count = id.length;
    this.placeOf = new Map(id.map((device, place) => [device, place]));
    this.middle = Float64Array.from(start, (value, place) => (value + end[place]) / 2);
    // In a diagram a tie is bowed, so that it does not hide along other lines.
    this.isBowed = new Uint8Array(this.count);
    for (const device of drawing.view === "diagram" ? loops : []) {
      const [x, y] = [2 * device, 2 * device + 1];
      const bow = end[y] > start[y] ? BOW : -BOW;
      this.middle[x] += bow * (end[y] - start[y]);
      this.middle[y] -= bow * (end[x] - start[x]);
      this.isBowed[device] = 1;
    }

    this.bounds = [Infinity, Infinity, -Infinity, -Infinity];
    for (const points of [drawing.node_at, drawing.bars.start, this.middle]) {
      points.forEach((value, place) => {
        this.bounds[place % 2] = Math.min(this.bounds[place % 2], value);
        this.bounds[2 + (place % 2)] = Math.max(this.bounds[2 + (place % 2)], value);
      });
    }
    const lengths = Float64Array.from(id, (_, device) => this.length(device)).filter(Boolean).sort();
    /** The length of a short device: it sets how large symbols can be. */
    this.grain = lengths[Math.floor(lengths.length / 3)] ?? 1e6;
  }

  length(device) {
    const { start, end } = this.devices;
    return Math.hypot(end[2 * device] - start[2 * device], end[2 * device + 1] - start[2 * device + 1]);
  }

  kind(device) {
    return this.kind_names[this.devices.kind[device]];
  }

  /** The device nearest a point and within `reach` of it, or -1. A symbol is preferred to a line. */
  deviceNear(x, y, reach) {
    const { start, end } = this.devices;
    let [nearest, least] = [-1, reach];
    for (let device = 0; device < this.count; device++) {
      const [across, down] = [2 * device, 2 * device + 1];
      const [middleX, middleY] = [this.middle[across] - x, this.middle[down] - y];
      const [x1, y1, x2, y2] = [start[across] - x, start[down] - y, end[across] - x, end[down] - y];
      let distance = Math.sqrt(middleX * middleX + middleY * middleY);
      if (!this.isBowed[device]) {
        const [runX, runY] = [x2 - x1, y2 - y1];
        const along = Math.max(0, Math.min(1, -(x1 * runX + y1 * runY) / (runX * runX + runY * runY) || 0));
        distance = Math.min(distance, Math.sqrt((x1 + along * runX) ** 2 + (y1 + along * runY) ** 2) + reach / 3);
      }
      if (distance < least) [nearest, least] = [device, distance];
    }
    return nearest;
  }

  loadNear(x, y, reach) {
    let [nearest, least] = [-1, reach];
    this.loads.node.forEach((node, load) => {
      const distance = Math.hypot(this.node_at[2 * node] - x, this.node_at[2 * node + 1] - y);
      if (distance < least) [nearest, least] = [load, distance];
    });
    return nearest;
  }
}
