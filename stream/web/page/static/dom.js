// Builds and updates elements. Strings only ever become text nodes, never markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") element.style.cssText = value;
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

/** h("a.row.critical", {href}, ...children). The attributes are optional. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  return fill(document.createElement(tag), { class: classes.join(" ") || null, ...attributes }, rest);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Gives `parent` these children, keeping the elements that it can so that focus and clicks survive. */
export function update(parent, ...children) {
  const focused = document.activeElement;
  merge(parent, present(children).map((child) => (child instanceof Node ? child : new Text(child))));
  if (focused?.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

function merge(parent, wanted) {
  const keyOf = (node, place) => `${node.nodeName} ${node.dataset?.key ?? `#${place}`}`;
  const spare = new Map([...parent.childNodes].map((node, place) => [keyOf(node, place), node]));
  const kept = wanted.map((node, place) => {
    const old = spare.get(keyOf(node, place));
    spare.delete(keyOf(node, place));
    return old ? copyInto(old, node) : node;
  });
  const keeping = new Set(kept);
  for (const node of [...parent.childNodes]) if (!keeping.has(node)) node.remove();
  kept.forEach((node, place) => {
    if (parent.childNodes[place] !== node) parent.insertBefore(node, parent.childNodes[place] ?? null);
  });
}

function copyInto(old, fresh) {
  if (old instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === "style") old.style.cssText = value;
    else old.setAttribute(name, value);
  }
  merge(old, [...fresh.childNodes]);
  return old;
}
