// Pan and zoom, by mouse, touch and keyboard.

const CLICK_SLOP_PX = 5;
const PAN_STEP_PX = 80;

export class Camera {
  scale = 1;
  x = 0;
  y = 0;
  width = 0;
  height = 0;
  isFitted = true;
  isFramed = false; // true after `show`, until the view is moved
  #bounds = [0, 0, 1, 1];
  #largestFit = 1;
  #pointers = new Map();
  #travelled = 0;

  constructor(canvas, { onMove, onClick, onHover }) {
    this.onMove = onMove;
    const at = (event) => [event.offsetX, event.offsetY];
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      canvas.setPointerCapture(event.pointerId);
      if (!this.#pointers.size) this.#travelled = 0;
      this.#pointers.set(event.pointerId, at(event));
    });
    canvas.addEventListener("pointermove", (event) => {
      if (this.#pointers.has(event.pointerId)) this.#drag(event.pointerId, at(event));
      onHover(this.#pointers.size ? null : at(event));
    });
    canvas.addEventListener("pointerup", (event) => {
      if (this.#pointers.delete(event.pointerId) && this.#travelled < CLICK_SLOP_PX) onClick(at(event));
    });
    canvas.addEventListener("pointercancel", (event) => this.#pointers.delete(event.pointerId));
    canvas.addEventListener("pointerleave", () => onHover(null));
    const onWheel = (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), ...at(event));
    };
    canvas.addEventListener("wheel", onWheel, { passive: false });
    canvas.addEventListener("keydown", (event) => this.#press(event));
  }

  /** `bounds` is [left, top, right, bottom]; a fit never enlarges past `largestFit`. */
  frame(bounds, largestFit) {
    [this.#bounds, this.#largestFit] = [bounds, largestFit];
    this.fit();
  }

  resize(width, height) {
    const [growX, growY] = [width - this.width, height - this.height];
    Object.assign(this, { width, height });
    if (this.isFitted) this.fit();
    else {
      Object.assign(this, { x: this.x + growX / 2, y: this.y + growY / 2 });
      this.onMove();
    }
  }

  fit() {
    const [left, top, right, bottom] = this.#bounds;
    const margin = Math.min(44, this.width / 16, this.height / 12);
    const scale = Math.min((this.width - 2 * margin) / (right - left), (this.height - 2 * margin) / (bottom - top), this.#largestFit);
    this.fittedScale = scale || this.#largestFit; // NaN or 0 while the canvas has no size
    this.centre((left + right) / 2, (top + bottom) / 2, this.fittedScale);
    this.isFitted = true;
  }

  /** Zooms in on a box, leaving room for labels, unless the fitted view is nearly as close. */
  show([left, top, right, bottom], largest) {
    const scale = Math.min((0.74 * this.width) / (right - left), (0.78 * this.height) / (bottom - top), largest);
    if (scale < 1.25 * this.fittedScale) return this.fit();
    this.centre((left + right) / 2, (top + bottom) / 2, scale);
    this.isFramed = true;
  }

  keepInView(x, y) {
    const [left, top] = [x * this.scale + this.x, y * this.scale + this.y];
    if (left < 0 || top < 0 || left > this.width || top > this.height) this.centre(x, y);
  }

  centre(x, y, scale = this.scale) {
    Object.assign(this, { scale, x: this.width / 2 - x * scale, y: this.height / 2 - y * scale });
    this.pan(0, 0);
  }

  pan(across, down) {
    Object.assign(this, { x: this.x + across, y: this.y + down, isFitted: false, isFramed: false });
    this.onMove();
  }

  zoom(factor, x = this.width / 2, y = this.height / 2) {
    const scale = Math.min(Math.max(this.scale * factor, this.fittedScale / 2), Math.max(2, this.fittedScale));
    const growth = scale / this.scale;
    this.scale = scale;
    this.pan((x - this.x) * (1 - growth), (y - this.y) * (1 - growth));
  }

  #drag(pointer, [x, y]) {
    const [oldX, oldY] = this.#pointers.get(pointer);
    const other = [...this.#pointers].find(([id]) => id !== pointer)?.[1];
    this.#travelled += Math.hypot(x - oldX, y - oldY);
    this.#pointers.set(pointer, [x, y]);
    if (other) this.zoom(Math.hypot(x - other[0], y - other[1]) / Math.hypot(oldX - other[0], oldY - other[1]) || 1, ...other);
    else if (this.#travelled >= CLICK_SLOP_PX) this.pan(x - oldX, y - oldY);
  }

  #press(event) {
    const action = {
      ArrowLeft: () => this.pan(PAN_STEP_PX, 0),
      ArrowRight: () => this.pan(-PAN_STEP_PX, 0),
      ArrowUp: () => this.pan(0, PAN_STEP_PX),
      ArrowDown: () => this.pan(0, -PAN_STEP_PX),
      "+": () => this.zoom(1.5),
      "=": () => this.zoom(1.5),
      "-": () => this.zoom(1 / 1.5),
      0: () => this.fit(),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }
}
