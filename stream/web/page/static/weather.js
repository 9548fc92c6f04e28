// Weather on the map: stations, recent strikes, and the points that have a forecast.

import { FLAGS, WIND } from "./declared.js";
import { count, distance, isUnknown } from "./format.js";
import { GROUND, colour } from "./marks.js";
import { shape } from "./symbols.js";

const MERCATOR_LIMIT_DEG = 89;
const EDGE_PX = 12;
const MOST_AT_EDGE = 8;
const STATION_PX = 6.5;
const radians = (degrees) => (degrees * Math.PI) / 180;

/** A point's place on the screen. This repeats geography.py. */
function onScreen([x, y], { mercator, corner, unit }, camera) {
  if (mercator) {
    const east = ((x - mercator.west_deg + 540) % 360) - 180;
    const latitude = Math.max(-MERCATOR_LIMIT_DEG, Math.min(MERCATOR_LIMIT_DEG, y));
    [x, y] = [mercator.radius_km * radians(east), mercator.radius_km * Math.asinh(Math.tan(radians(latitude)))];
  }
  return [((x - corner[0]) / unit) * camera.scale + camera.x, ((-y - corner[1]) / unit) * camera.scale + camera.y];
}

/** What the map shows of a station. It leaves out the age, so that the map is not painted at every poll. */
export function stationMark(station) {
  const isBlind = isUnknown(station, WIND);
  const wind = isBlind ? `${WIND.label.toLowerCase()} unknown` : `${count(station[WIND.name])} ${WIND.unit}`;
  const flags = FLAGS.filter((flag) => station[flag.name]).map((flag) => flag.label.toLowerCase());
  return {
    name: station.station,
    point: station.point,
    words: [wind, ...flags, !station.in_range && "out of range"].filter(Boolean).join(", "),
    look: isBlind || !station.in_range ? "blind" : station.severity >= 1 ? "storm" : "fair",
    away: station.in_range && distance(station.distance_km),
  };
}

/** The stations on the screen. The first few in range that lie beyond it are put at its edge. */
export function placeStations(marks, frame, camera) {
  const half = [camera.width / 2, camera.height / 2];
  let atEdge = 0;
  return (frame ? marks : []).flatMap((mark) => {
    const offset = onScreen(mark.point, frame, camera).map((value, axis) => value - half[axis]);
    const beyond = Math.max(1, ...offset.map((value, axis) => Math.abs(value) / (half[axis] - EDGE_PX)));
    if (beyond > 1 && (!mark.away || ++atEdge > MOST_AT_EDGE)) return [];
    const [x, y] = offset.map((value, axis) => half[axis] + value / beyond);
    return [{ ...mark, x, y, bearing: beyond > 1 ? Math.atan2(offset[1], offset[0]) : null }];
  });
}

export const stationInk = (look) => colour({ blind: "warning", storm: "text", fair: "station" }[look]);
export const stationWords = ({ words, bearing, away }) => (bearing == null ? words : `${words} · ${away} away`);

/** A hexagon, or an arrow towards a station that is off the screen. It is hollow unless the wind counts. */
export function stationSymbol(pen, look, x, y, bearing = null) {
  const ink = stationInk(look);
  pen.save();
  pen.translate(x, y);
  pen.rotate(bearing == null ? 0 : bearing + Math.PI / 2);
  const outline = bearing == null ? "hexagon" : "arrow";
  shape(pen, outline, 0, 0, STATION_PX, null, GROUND, 4.5);
  shape(pen, outline, 0, 0, STATION_PX, look === "blind" ? GROUND : colour("station"), ink);
  pen.restore();
}

export function strikeSymbol(pen, x, y, quarter = 0) {
  pen.globalAlpha = 1 - 0.22 * quarter;
  shape(pen, "bolt", x, y, 8, colour("strike"));
  pen.globalAlpha = 1;
}

export const forecastSymbol = (pen, x, y) => shape(pen, "cross", x, y, 5, colour("station"));

/** These go under the network. */
export function paintPoints(pen, { strikes, forecasts }, frame, camera) {
  if (!frame) return;
  for (const point of forecasts) forecastSymbol(pen, ...onScreen(point, frame, camera));
  for (const [x, y, quarter] of strikes) strikeSymbol(pen, ...onScreen([x, y], frame, camera), quarter);
}
