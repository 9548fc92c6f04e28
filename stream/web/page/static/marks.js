// The bytes of marks.py, and how each is drawn.

export const [QUIET, RAISED, WARNING, CRITICAL, OPEN, OUT_OF_SERVICE, DEAD, UNKNOWN] = [0, 1, 2, 3, 4, 5, 6, 7];
export const [FAILED, PLANNED, TRIPPED, TRIP_INFERRED, TAKEN_AS_OFF] = [8, 9, 10, 11, 12];
export const [AUTOMATED, ISOLATION, TRANSFER, REPAIR, UNSUPPLIED, NORMALLY_DEAD, RESTORED] = [1, 2, 3, 4, 5, 6, 7];
export const isDead = (nodeMark) => nodeMark === UNSUPPLIED || nodeMark === NORMALLY_DEAD;

export function decode(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
  return bytes;
}

const sheet = getComputedStyle(document.documentElement);
export const colour = (name) => sheet.getPropertyValue(`--${name}`).trim();
export const FONT = sheet.fontFamily;
export const GROUND = colour("ground");

export const LOOKS = [
  { word: "Normal", colour: colour("normal"), width: 1.6, dash: [] },
  { word: "Nearing warning", colour: colour("raised"), width: 2.4, dash: [] },
  { word: "Warning", colour: colour("warning"), width: 3.6, dash: [], badge: "triangle" },
  { word: "Critical", colour: colour("critical"), width: 6, dash: [], badge: "diamond" },
  { word: "Open", colour: colour("open"), width: 1.4, dash: [6, 4] },
  { word: "Out of service", colour: colour("dead"), width: 1.4, dash: [6, 4] },
  { word: "De-energised", colour: colour("dead"), width: 2.2, dash: [2, 4] },
  { word: "Not scored here", colour: colour("unknown"), width: 1, dash: [10, 2, 2, 2] },
  { word: "Fault", colour: colour("critical"), width: 4, dash: [], isEvent: true },
  { word: "Planned outage", colour: colour("planned"), width: 3, dash: [6, 4], isEvent: true },
  { word: "Tripped", colour: colour("trip"), width: 1.4, dash: [6, 4], isEvent: true },
  { word: "Trip inferred", colour: colour("trip"), width: 1.4, dash: [2, 4], isEvent: true },
  { word: "Taken as off", colour: colour("load"), width: 2.2, dash: [7, 4] },
];

const switched = { word: "Back by switching", colour: colour("isolation"), dash: [2, 5] };
export const OUTCOMES = {
  [AUTOMATED]: switched,
  [ISOLATION]: switched,
  [TRANSFER]: { word: "Back through a tie", colour: colour("transfer"), dash: [9, 4] },
  [REPAIR]: { word: "Out until repair", colour: colour("repair"), dash: [] },
};
export const SUPPLY = {
  [UNSUPPLIED]: { word: "Without supply", colour: colour("off"), dash: [] },
  [RESTORED]: { word: "Back after these steps", colour: colour("good"), dash: [] },
};
