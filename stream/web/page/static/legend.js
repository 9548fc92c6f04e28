// The key under the drawing, made with the drawing's own symbols.

import { byId, h } from "./dom.js";
import { CRITICAL, DEAD, ISOLATION, LOOKS, OPEN, OUTCOMES, OUT_OF_SERVICE, QUIET, RAISED, REPAIR, SUPPLY, TAKEN_AS_OFF, TRANSFER, UNKNOWN, WARNING, colour } from "./marks.js";
import { deviceSymbol, eventSymbol, levelSymbol, loadSymbol, sourceSymbol } from "./symbols.js";
import { forecastSymbol, stationSymbol, strikeSymbol } from "./weather.js";

const HEIGHT = 16;

function entry(group, word, width, draw) {
  const canvas = h("canvas", { width: 2 * width, height: 2 * HEIGHT, style: `width: ${width}px`, "aria-hidden": "true" });
  const pen = canvas.getContext("2d");
  pen.setTransform(2, 0, 0, 2, width, HEIGHT);
  draw(pen);
  return h(`span.${group}`, canvas, word);
}

function line(pen, look, width) {
  Object.assign(pen, { strokeStyle: look.colour, lineWidth: width });
  pen.setLineDash(look.dash);
  pen.moveTo(-12, 0);
  pen.lineTo(12, 0);
  pen.stroke();
  pen.setLineDash([]);
}

const occasional = [];

/** Some entries are shown only while the drawing has such a mark. */
function onlyWith(layer, mark, element) {
  occasional.push([layer, mark, element]);
  return element;
}

export function fitLegend(live) {
  for (const [layer, mark, element] of occasional) element.hidden = !live?.[layer].includes(mark);
}

export function drawLegend() {
  const state = (mark, group = "state") =>
    entry(group, mark === OPEN ? "Open point, tie" : LOOKS[mark].word, 24, (pen) => {
      line(pen, LOOKS[mark], LOOKS[mark].width);
      if (LOOKS[mark].badge) levelSymbol(pen, mark, 0, 0, 7);
      if (mark === OPEN || mark === OUT_OF_SERVICE) deviceSymbol(pen, "switch", mark, 0, 0, 0, 4.5);
    });
  byId("legend").append(
    ...LOOKS.flatMap((look, mark) => (look.isEvent ? onlyWith("devices", mark, entry("event", look.word, 16, (pen) => eventSymbol(pen, mark, 0, 0, 7))) : [])),
    ...Object.entries(SUPPLY).map(([mark, look]) => onlyWith("nodes", Number(mark), entry("event", look.word, 24, (pen) => line(pen, look, 10)))),
    onlyWith("devices", TAKEN_AS_OFF, state(TAKEN_AS_OFF, "event")),
    ...[CRITICAL, WARNING, RAISED, QUIET, OPEN, DEAD, OUT_OF_SERVICE].map((mark) => state(mark)),
    onlyWith("devices", UNKNOWN, state(UNKNOWN)),
    ...[REPAIR, TRANSFER, ISOLATION].map((outcome) => entry("outcome", OUTCOMES[outcome].word, 24, (pen) => line(pen, OUTCOMES[outcome], 10))),
    entry("symbol", "Source", 16, (pen) => sourceSymbol(pen, 0, 0, 6.5)),
    ...["Breaker", "Recloser", "Switch", "Fuse", "Transformer"].map((word) =>
      entry("symbol", word, 16, (pen) => deviceSymbol(pen, word.toLowerCase(), QUIET, 0, 0, 0, 5.5)),
    ),
    entry("symbol", "Load", 10, (pen) => loadSymbol(pen, false, colour("load"), false, 0, 0, 5.5)),
    entry("symbol", "Critical customer", 16, (pen) => loadSymbol(pen, true, colour("text"), false, 0, 0, 4.5)),
    entry("stations", "Weather station", 16, (pen) => stationSymbol(pen, "fair", 0, 0)),
    entry("stations", "Station off the map", 16, (pen) => stationSymbol(pen, "fair", 0, 0, 0)),
    entry("stations", "Station giving no wind", 16, (pen) => stationSymbol(pen, "blind", 0, 0)),
    entry("strikes", "Recent strike", 10, (pen) => strikeSymbol(pen, 0, 0)),
    entry("forecasts", "Forecast point", 12, (pen) => forecastSymbol(pen, 0, 0)),
  );
  fitLegend(null);
}
