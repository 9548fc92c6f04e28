// Finds a device or a feeder by part of its name.

import { byId, h, update } from "./dom.js";
import { kindName } from "./format.js";
import { name, nothing } from "./parts.js";
import { fetchJson, link } from "./place.js";

export function startSearch() {
  const [input, list] = [byId("search"), byId("matches")];
  let matches = [];
  let current = 0;
  let searching = Promise.resolve();

  const target = (match) => link(match.device == null ? { feeder: match.feeder, device: null } : { feeder: null, device: match.device });

  function show(isOpen, whyEmpty = "No match.") {
    list.hidden = !isOpen;
    input.setAttribute("aria-expanded", isOpen);
    input.setAttribute("aria-activedescendant", isOpen && matches.length ? `match-${current}` : "");
    const rows = matches.map((match, place) =>
      h(
        "a.row",
        { href: target(match), id: `match-${place}`, role: "option", tabindex: -1, "aria-selected": String(place === current) },
        h("span.line", name(match.device ?? match.feeder), h("span.grow.quiet", match.device == null ? "feeder" : `${kindName(match.kind)} on ${match.feeder}`)),
      ),
    );
    update(list, rows.length ? rows : nothing(whyEmpty));
  }

  async function search() {
    const text = input.value;
    const found = await fetchJson("search", { q: text }).catch(() => null);
    if (text !== input.value) return;
    [matches, current] = [found ?? [], 0];
    show(text.trim() !== "" && document.activeElement === input, found ? undefined : "The server does not answer.");
  }

  function finish() {
    [input.value, matches] = ["", []];
    input.blur();
  }

  input.addEventListener("input", () => (searching = search()));
  input.addEventListener("blur", () => show(false));
  input.addEventListener("keydown", async (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step && matches.length) {
      event.preventDefault();
      current = (current + step + matches.length) % matches.length;
      show(true);
    } else if (event.key === "Escape") {
      finish();
    } else if (event.key === "Enter") {
      await searching;
      if (!matches.length) return;
      location.hash = target(matches[current]);
      finish();
    }
  });
  list.addEventListener("mousedown", (event) => event.preventDefault()); // a blur would close it before the click
  list.addEventListener("click", () => setTimeout(finish));
}
