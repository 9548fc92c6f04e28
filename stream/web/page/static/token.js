// Asks for the read token when the server requires one, and keeps it until the tab is closed.

import { byId, h } from "./dom.js";

const KEY = "gridrisk-token";
const FIELD = "font: inherit; margin-left: 8px; padding: 4px 9px";
let token = "";
let dialog;
try {
  token = sessionStorage.getItem(KEY) ?? "";
} catch {
  // A browser may forbid storage. The token then lasts until the page is loaded again.
}

export const savedToken = () => token;
/** Studies need `server.token`, which the what-if dialog asks for. */
export const studyToken = () => byId("what-if-token").elements.token.value || token;

function save(given) {
  token = given;
  try {
    sessionStorage.setItem(KEY, token);
  } catch {
    // As above.
  }
}

/** Call this when a request that carried `refused` was answered 401. */
export function askForToken(refused) {
  if (dialog || refused !== token) return;
  const input = h("input", { type: "password", required: "", pattern: "\\s*[!-~]+\\s*", autocomplete: "off", style: FIELD });
  const form = h("form", h("label", "Read token", input), h("button", { style: FIELD }, "Show the page"));
  const style = "color: var(--text); background: var(--panel); border: 1px solid var(--rule); border-radius: 10px";
  dialog = h("dialog", { style, "aria-label": "Sign in" }, h("p", refused ? "The server refused that token." : "This server requires a token."), form);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    save(input.value.trim());
    dialog.close();
  });
  dialog.addEventListener("keydown", (event) => event.stopPropagation()); // a token may hold the page's shortcuts
  dialog.addEventListener("close", () => {
    dialog.remove();
    dialog = null;
  });
  document.body.append(dialog);
  dialog.showModal();
}
