// This module builds and updates elements. Text only ever becomes a text node, so a label cannot be markup.

const SVG = "http://www.w3.org/2000/svg";

/** Returns a new element, as in el("a.row.big", {href}, "text", child). An attribute that starts with "on" is a listener. */
export function el(selector, ...contents) {
  const [tag, ...classes] = selector.split(".");
  const node = ["svg", "path"].includes(tag) ? document.createElementNS(SVG, tag) : document.createElement(tag);
  node.classList.add(...classes);
  for (const content of contents.flat()) {
    if (content === null || content === undefined || content === false) continue;
    if (content instanceof Node || typeof content !== "object") {
      node.append(content);
      continue;
    }
    for (const [key, value] of Object.entries(content)) {
      if (key.startsWith("on")) node.addEventListener(key.slice(2), value);
      else if (value !== null && value !== false) node.setAttribute(key, value);
    }
  }
  return node;
}

/**
 * Makes `parent` show these children, and changes as little as it can, so that the focus, a
 * selection and a click that is under way survive each update. An element with a listener needs a
 * `data-key`: it is kept only for the same key.
 */
export function show(parent, ...children) {
  const wanted = children.flat().filter(Boolean).map((child) => (child instanceof Node ? child : new Text(child)));
  const focused = document.activeElement;
  const keyed = new Map([...parent.children].filter(keyOf).map((node) => [keyOf(node), node]));
  const keys = new Set(wanted.map(keyOf));
  for (const [key, node] of keyed) if (!keys.has(key)) node.remove();
  wanted.forEach((fresh, i) => {
    const here = parent.childNodes[i] ?? null;
    const fits = here && !keyOf(here) && here.nodeName === fresh.nodeName;
    const old = keyOf(fresh) ? keyed.get(keyOf(fresh)) : fits && here;
    if (old) update(old, fresh);
    if ((old || fresh) !== here) parent.insertBefore(old || fresh, here);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  if (focused !== document.activeElement && focused?.isConnected) focused.focus({ preventScroll: true });
}

function keyOf(node) {
  return node.dataset?.key;
}

function update(old, fresh) {
  if (old instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  show(old, [...fresh.childNodes]);
}

export function select(label, options, value, onchange) {
  const node = el("select", { "aria-label": label, onchange: () => onchange(node.value) });
  node.append(...Object.entries(options).map(([key, text]) => el("option", { value: key }, text)));
  node.value = value;
  return node;
}
