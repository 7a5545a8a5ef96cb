// Pointing at the map's nodes and links, with a mouse, a finger or the arrow keys.

import { html, say, set } from "cdsma/dom.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const ZOOMS = { "+": 1.5, "=": 1.5, "-": 1 / 1.5, 0: 0 };

function lowest(items, score) {
  let [best, bestScore] = [null, Infinity];
  for (const item of items) {
    const value = score(item);
    if (value < bestScore) [best, bestScore] = [item, value];
  }
  return best;
}

function distanceToSegment([x, y], [x1, y1], [x2, y2]) {
  const [dx, dy] = [x2 - x1, y2 - y1];
  const part = Math.max(0, Math.min(1, ((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy)));
  return Math.hypot(x - x1 - part * dx, y - y1 - part * dy);
}

export class Picker {
  /** Whether the pointer picks links rather than nodes. The keyboard always picks nodes. */
  wantsLinks = false;
  /** Called with a service's name when its square is clicked, if clicks are not for a tool. */
  onService = null;

  /** `start` gives the id of the node at which the keyboard's cursor begins. */
  constructor(map, start, onPick) {
    this.map = map;
    this.spoken = html("span", { class: "unseen", "aria-live": "polite" });
    map.element.append(this.spoken);
    set(map.element, {
      tabindex: 0,
      role: "application",
      "aria-label": "Map. Arrow keys go from node to node, Enter picks one, plus and minus zoom.",
      onpointermove: (event) => this.#point(this.#under(event)),
      onpointerleave: () => this.#point(null),
      onblur: () => this.#point(null),
      onclick: (event) => {
        if (map.viewport.dragged) return;
        const service = event.target.closest("[data-service]")?.dataset.service;
        if (service !== undefined && this.onService) this.onService(service);
        else onPick(this.#under(event));
      },
      onkeydown: (event) => {
        if (event.ctrlKey || event.metaKey || event.altKey) return;
        const here = map.pointed?.id === undefined ? map.network.nodes.get(start()) : map.pointed;
        if (!here) return;
        if (event.key in ARROWS) this.goTo(this.#towards(here, ARROWS[event.key]) ?? here);
        else if (event.key in ZOOMS) map.viewport.zoomBy(ZOOMS[event.key], map.at(here.id));
        else if (event.key === "Enter") onPick(here);
        else return;
        event.preventDefault();
      },
    });
  }

  /** Put the cursor on a node, and the node in view. */
  goTo(node) {
    const { viewport } = this.map;
    const [x, y] = this.map.at(node.id);
    if (!viewport.shows([x, y])) viewport.panBy(x - viewport.width / 2, y - viewport.height / 2);
    say(this.spoken, node.short);
    this.#point(node);
  }

  #point(target) {
    this.map.pointed = target;
    this.map.element.classList.toggle("pointing", target !== null);
    this.map.redraw();
  }

  #under(event) {
    const { map } = this;
    if (map.unit === undefined) return null;
    const pointer = map.viewport.at(event);
    if (this.wantsLinks) {
      return lowest(map.network.links, ({ a, b }) => {
        const distance = distanceToSegment(pointer, map.at(a), map.at(b));
        return distance < map.unit ? distance : Infinity;
      });
    }
    const near = lowest(map.network.nodes.values(), ({ id }) => {
      const [x, y] = map.at(id);
      const distance = Math.hypot(x - pointer[0], y - pointer[1]);
      return distance < map.radius(id) + 0.8 * map.unit ? distance : Infinity;
    });
    return (
      near ?? map.network.nodes.get(event.target.closest("[data-label]")?.dataset.label) ?? null
    );
  }

  /** The nearest node in a direction, those straight ahead counting as nearer. */
  #towards(here, [dx, dy]) {
    const [x0, y0] = this.map.at(here.id);
    return lowest(this.map.network.nodes.values(), ({ id }) => {
      const [x, y] = this.map.at(id);
      const ahead = (x - x0) * dx + (y - y0) * dy;
      return ahead > 0.5 ? ahead + 2 * Math.abs((x - x0) * dy - (y - y0) * dx) : Infinity;
    });
  }
}
