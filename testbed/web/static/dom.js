// Building and updating elements. Text only ever becomes a text node, so labels cannot be markup.

const SVG = "http://www.w3.org/2000/svg";

export const calm = matchMedia("(prefers-reduced-motion: reduce)");

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS(SVG, tag), attributes, children);
}

function fill(element, attributes, children) {
  set(element, attributes);
  element.append(...children.filter((child) => child != null));
  return element;
}

/** Set attributes, touching only those that differ. `false` and `null` remove one. */
export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element[name] = value;
    else if (value === false || value == null) element.removeAttribute(name);
    else {
      const text = value === true ? "" : String(value);
      if (element.getAttribute(name) !== text) element.setAttribute(name, text);
    }
  }
}

export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Replace an element's children, unless their text is the same, so that it can be selected. */
export function refill(element, children) {
  const text = children.map((child) => child.textContent).join("");
  if (element.textContent !== text) element.replaceChildren(...children);
}

/** A radio group that looks like a row of buttons. */
export function choice(name, options, onChoose) {
  const inputs = new Map();
  const element = html("div", { class: "choice", role: "radiogroup", "aria-label": name });
  for (const [value, text] of Object.entries(options)) {
    const input = html("input", { type: "radio", name, value, onchange: () => onChoose(value) });
    inputs.set(value, input);
    element.append(html("label", {}, input, html("span", {}, text)));
  }
  const show = (chosen) => inputs.forEach((input, value) => (input.checked = value === chosen));
  return { element, show };
}

/** Call `action` on a key, unless the key is meant for the browser or the focused control. */
export function shortcut(keys, action) {
  addEventListener("keydown", (event) => {
    if (!keys.includes(event.key) || event.defaultPrevented) return;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const taken = event.key === " " ? "button, input:not([type=range]), summary" : "[type=search]";
    if (event.target.matches?.(`select, ${taken}`)) return;
    event.preventDefault();
    action();
  });
}

export function rem() {
  return parseFloat(getComputedStyle(document.documentElement).fontSize);
}
