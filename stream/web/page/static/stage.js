// The network panel: fetches the geometry that a state needs, and shows the state on it.

import { Advice, askServer } from "./advice.js";
import { Camera } from "./camera.js";
import { byId, h, update } from "./dom.js";
import { capital, count, counted, kindName, leadingCause } from "./format.js";
import { Geometry } from "./geometry.js";
import { drawLegend, fitLegend } from "./legend.js";
import { LOOKS, OUTCOMES, SUPPLY, decode, isDead } from "./marks.js";
import { paint } from "./paint.js";
import { name } from "./parts.js";
import { fetchJson, go, link, place } from "./place.js";
import { placeStations, stationMark, stationWords } from "./weather.js";

const REACH_PX = 14;
const DRAWING_TIMEOUT_MS = 120_000;
// A short device's length in pixels: the most in a fitted view, then the most and the least when a device is chosen.
const [LARGEST_GRAIN_PX, CLOSE_GRAIN_PX, SMALLEST_GRAIN_PX] = [64, 22, 0.7];

export class Stage {
  #canvas = byId("canvas");
  #state = null;
  #key = null;
  #geometry = null;
  #failure = null;
  #live = null;
  #painted = null;
  #revealed = null;
  #picked = null;
  #isPaintDue = false;
  #played = null;
  #playedMarks = new Advice((body, signal) => askServer("page/played", { body: JSON.parse(body), signal }), 30_000);
  #lastPlayedMarks = null;
  #camera = new Camera(this.#canvas, {
    onMove: () => this.#paintSoon(),
    onClick: (point) => this.#live && this.#pick(this.#geometry.devices.id[this.#find("deviceNear", point)]),
    onHover: (point) => this.#hover(point),
  });

  constructor() {
    drawLegend();
    new ResizeObserver(([{ contentRect }]) => this.#camera.resize(contentRect.width, contentRect.height)).observe(byId("stage"));
    byId("zoom-in").addEventListener("click", () => this.#camera.zoom(1.6));
    byId("zoom-out").addEventListener("click", () => this.#camera.zoom(1 / 1.6));
    byId("zoom-fit").addEventListener("click", () => this.#camera.fit());
    this.#canvas.addEventListener("keydown", (event) => {
      const step = { n: 1, p: -1 }[event.key];
      if (!step || !this.#live || event.ctrlKey || event.metaKey) return;
      const { placeOf, devices, count: total } = this.#geometry;
      this.#pick(devices.id.at(((placeOf.get(place().device) ?? (step > 0 ? -1 : 0)) + step) % total));
    });
  }

  /** `played` is {failing, steps} while what-if plays a plan. The drawing then shows that instead. */
  show(state, played) {
    [this.#state, this.#played] = [state, played];
    this.#playedMarks.follow(played && state.scene ? JSON.stringify({ ...played, feeder: state.scene.feeder }) : null, state.supply_version);
    const wanted = state.scene && { feeder: state.scene.feeder, view: place().view };
    const key = JSON.stringify([state.network_version, wanted]);
    if (key !== this.#key) {
      [this.#key, this.#geometry, this.#revealed, this.#lastPlayedMarks] = [key, null, null, null];
      if (wanted) this.#load(key, wanted);
    }
    this.#render();
  }

  async #load(key, wanted) {
    let drawing;
    try {
      drawing = await fetchJson("drawing", wanted, DRAWING_TIMEOUT_MS);
      this.#failure = null;
    } catch (error) {
      this.#failure = error.message;
    }
    if (key !== this.#key) return;
    if (drawing?.network_version === this.#state.network_version) {
      this.#geometry = new Geometry(drawing);
      this.#camera.frame(this.#geometry.bounds, LARGEST_GRAIN_PX / this.#geometry.grain);
    } else {
      this.#key = null; // so that the next poll fetches it again
    }
    this.#render();
  }

  #render() {
    const [{ scene, ranking, alerts, device, status }, geometry] = [this.#state, this.#geometry];
    const stations = status.stations.map(stationMark);
    const weather = geometry && { stations, strikes: scene.strikes, forecasts: scene.forecasts };
    const overloads = alerts?.filter((alert) => alert.type === "overload" && !alert.overtaken_by).slice(0, 3);
    // The step before stays until the next has arrived, so that the drawing does not flash.
    const { answer, error } = this.#playedMarks;
    if (!this.#played || error) this.#lastPlayedMarks = null;
    else if (answer) this.#lastPlayedMarks = { ...answer, steps: this.#played.steps };
    const played = this.#lastPlayedMarks;
    const [marks, [action, operated] = []] = [played ?? scene, played?.steps.at(-1)];
    const labelled = played
      ? { ranking: [], overloads: [], operated: action && { device: operated, words: `${played.steps.length}  ${capital(action)} ${operated}` } }
      : { ranking, overloads, chosen: device };
    this.#live = geometry && { devices: decode(marks.devices), nodes: decode(marks.nodes), ...labelled, weather };
    this.#renderToolbar();
    const note = this.#note();
    byId("stage-note").hidden = !note;
    update(byId("stage-note"), note);
    for (const id of ["canvas", "legend", "zoom"]) byId(id).hidden = !scene;
    byId("legend").classList.toggle("has-outage", Boolean(this.#live?.chosen?.may_fail));
    fitLegend(this.#live);
    for (const kind of ["stations", "strikes", "forecasts"]) byId("legend").classList.toggle(`has-${kind}`, Boolean(geometry?.frame && weather[kind].length));
    if (geometry && played) this.#frameSteps(played);
    else if (geometry && device?.device !== this.#revealed) this.#reveal(device);

    const top = ranking?.slice(0, 5).map((row) => [row.device, row.level, leadingCause(row.causes)]);
    const overloaded = overloads?.map((alert) => [alert.device, alert.level, alert.estimated]);
    const picture = JSON.stringify([this.#key, Boolean(geometry), scene, played, stations, top, overloaded, device?.device, device?.outage?.restoration]);
    if (picture !== this.#painted) this.#paintSoon();
    this.#painted = picture;
  }

  #renderToolbar() {
    const { scene, is_large: isLarge, complete } = this.#state;
    const whole = this.#state.status.share.whole;
    const top = isLarge ? "All feeders" : whole ? "Whole network" : "Network, with this worker's part scored";
    update(
      byId("crumbs"),
      scene?.feeder != null ? [h("a", { href: link({ feeder: null, device: null }) }, top), h("span.quiet", "›"), name(scene.feeder)] : top,
      this.#lastPlayedMarks && h("span.badge.planned", `What if: supply after ${counted(this.#lastPlayedMarks.steps.length, "step")}`),
      complete && !scene && h("small", "worst first; open one to draw it"),
    );
    const view = (id) => h("a", { href: link({ view: id }), "aria-current": this.#geometry.view === id && "true" }, capital(id));
    update(byId("views"), this.#geometry?.can_map && ["map", "diagram"].map(view));
  }

  #note() {
    const [{ scene, complete, feeder, device }, geometry] = [this.#state, this.#geometry];
    if (!complete) return "Nothing to show until the service has caught up.";
    if (place().feeder != null && feeder == null) return `The network has no feeder “${place().feeder}”.`;
    if (!scene) return null;
    if (!geometry) return this.#failure ? `The drawing did not load (${this.#failure}). Trying again.` : "Drawing…";
    if (this.#playedMarks.error) return `This is the live state: the step could not be drawn (${this.#playedMarks.error.message}).`;
    const elsewhere = this.#live.chosen?.may_fail && device.outage.customers - scene.customers_hit;
    if (elsewhere > 0) return `${counted(elsewhere, "customer")} on other feeders would lose power too.`;
    return geometry.unlocated_nodes > 0 && `${counted(geometry.unlocated_nodes, "node")} without coordinates, placed by guess.`;
  }

  /** Frames a newly chosen device with its outage. One chosen on the drawing is only kept in view. */
  #reveal(device) {
    const [camera, geometry] = [this.#camera, this.#geometry];
    const [chosen, wasPicked] = [geometry.placeOf.get(device?.device), this.#picked === device?.device];
    [this.#revealed, this.#picked] = [device?.device, null];
    if (chosen == null) {
      if (camera.isFramed) camera.fit();
      return;
    }
    const { middle, grain } = geometry;
    const [x, y] = middle.subarray(2 * chosen);
    if (wasPicked) return camera.keepInView(x, y);

    const ties = device.may_fail ? device.outage.restoration.map(({ tie }) => tie) : [];
    camera.show(this.#boxAround(device.may_fail ? OUTCOMES : SUPPLY, [device.device, ...ties]), CLOSE_GRAIN_PX / grain);
    if (grain * camera.scale < SMALLEST_GRAIN_PX) camera.show([x, y, x, y], CLOSE_GRAIN_PX / grain);
  }

  /** The dialog keeps the user from the drawing, so all that the steps concern is brought into view. */
  #frameSteps({ steps }) {
    const subject = JSON.stringify(steps);
    if (subject === this.#revealed) return;
    this.#revealed = subject;
    const box = this.#boxAround(SUPPLY, steps.map(([, device]) => device));
    if (box.every(Number.isFinite)) this.#camera.show(box, CLOSE_GRAIN_PX / this.#geometry.grain);
  }

  /** Around the nodes whose marks are in `looks`, and those of `devices` that are drawn. */
  #boxAround(looks, devices) {
    const { middle, node_at: nodeAt, placeOf } = this.#geometry;
    const box = [Infinity, Infinity, -Infinity, -Infinity];
    const include = (points, place) => {
      for (const axis of [0, 1]) {
        box[axis] = Math.min(box[axis], points[2 * place + axis]);
        box[axis + 2] = Math.max(box[axis + 2], points[2 * place + axis]);
      }
    };
    this.#live.nodes.forEach((mark, node) => looks[mark] && include(nodeAt, node));
    for (const device of devices) if (placeOf.has(device)) include(middle, placeOf.get(device));
    return box;
  }

  #pick(device) {
    this.#picked = device;
    go({ device });
  }

  #find(method, [x, y], reachPx = REACH_PX) {
    const { scale, x: left, y: top } = this.#camera;
    return this.#geometry[method]((x - left) / scale, (y - top) / scale, reachPx / scale);
  }

  #hover(point) {
    const tip = byId("tooltip");
    const lines = point && this.#live && this.#describe(point);
    tip.hidden = !lines;
    this.#canvas.classList.toggle("pointing", Boolean(lines));
    if (!lines) return;
    update(tip, h("b", lines[0]), h("span.quiet", lines[1]));
    tip.style.left = `${Math.max(4, Math.min(point[0] + 14, this.#camera.width - tip.offsetWidth - 4))}px`;
    tip.style.top = `${Math.min(point[1] + 16, this.#camera.height - tip.offsetHeight - 4)}px`;
  }

  #describe(point) {
    const [geometry, live] = [this.#geometry, this.#live];
    const station = placeStations(live.weather.stations, geometry.frame, this.#camera).find(({ x, y }) => Math.hypot(x - point[0], y - point[1]) < REACH_PX / 2);
    if (station) return [station.name, `Weather station · ${stationWords(station)}`];
    const load = this.#find("loadNear", point, Math.min(6, (geometry.grain * this.#camera.scale) / 3));
    if (load >= 0) {
      const { id, node, customers, critical } = geometry.loads;
      const fate = isDead(live.nodes[node[load]]) ? "Without supply" : { ...OUTCOMES, ...SUPPLY }[live.nodes[node[load]]]?.word;
      return [id[load], [counted(customers[load], "customer"), critical[load] > 0 && `${count(critical[load])} critical`, fate].filter(Boolean).join(" · ")];
    }
    const device = this.#find("deviceNear", point);
    return device >= 0 && [geometry.devices.id[device], `${capital(kindName(geometry.kind(device)))} · ${LOOKS[live.devices[device]].word}`];
  }

  #paintSoon() {
    if (this.#isPaintDue) return;
    this.#isPaintDue = true;
    requestAnimationFrame(() => {
      this.#isPaintDue = false;
      const [canvas, { width, height }] = [this.#canvas, this.#camera];
      [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
      const pen = canvas.getContext("2d");
      pen.scale(devicePixelRatio, devicePixelRatio);
      if (this.#live) paint(pen, this.#geometry, this.#live, this.#camera);
      canvas.dataset.drawn = this.#live ? `${this.#geometry.view} ${this.#geometry.count}` : "";
    });
  }
}
