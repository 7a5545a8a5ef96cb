// Several services on the map: a numbered square for each, and a frame around each full node.

import { set, svg } from "cdsma/dom.js";
import { shorten } from "cdsma/format.js";
import { arrow } from "cdsma/overlay.js";
import { SYMBOLS, tint } from "cdsma/symbols.js";

const MOST_SIDE_BY_SIDE = 4;
const MOST_ARROWS = 8;
const MOST_WITH_LARGE_SQUARES = 12;
const PITCH = 2.15;

/** How many squares wide and high the services at one node are. Too many make one pile. */
function block(count) {
  return count > MOST_SIDE_BY_SIDE ? [1, 1] : [Math.min(count, 2), Math.ceil(count / 2)];
}

export class Fleet {
  #frames = svg("g");
  /** They belong under the map's names. */
  arrows = svg("g", { class: "fleet" });
  #piles = svg("g");
  #hosted = new Map();
  #picked = null;
  /** Half a square's side, in pixels. */
  #size = 0;

  constructor(names) {
    this.squares = names.map((name, index) =>
      svg(
        "g",
        { class: `marker one ${tint(index + 1)}`, "data-service": name },
        SYMBOLS.numbered(index + 1),
        svg("title", {}, shorten(name, 80)),
      ),
    );
    this.element = svg("g", {}, this.#frames, ...this.squares, this.#piles);
  }

  /** What the drawing depends on. */
  static inputs(run) {
    return (run.whole ?? run).services.flatMap((each) => [
      each.host,
      each.trail,
      each.phase,
      each.decided,
      each.health.serving,
    ]);
  }

  /** The nodes that have a service. */
  get nodes() {
    return [...this.#hosted.keys()];
  }

  /** How far from a node's centre its squares reach. */
  reach(id) {
    if (!this.#hosted.has(id) || id === this.#picked?.host) return 0;
    return this.#size * (0.35 + 1.1 * Math.max(...block(this.#hosted.get(id).length)));
  }

  /** `run` is all the services, or the one that is picked: the others then stand back. */
  draw(run, at, unit) {
    const whole = run.whole ?? run;
    [this.#hosted, this.#picked] = [whole.hosted(), run.overview ? null : run];
    const many = whole.services.length > MOST_WITH_LARGE_SQUARES;
    this.#size = unit * (run.overview ? 0.72 : 0.44) * (many ? 0.8 : 1);
    set(this.element, { class: run.overview ? "fleet" : "fleet aside" });
    this.#frames.replaceChildren();
    this.#piles.replaceChildren();
    for (const each of whole.services) {
      const hidden = each.host === null || each.host === this.#picked?.host;
      const square = this.squares[each.number - 1];
      set(square, { "data-at": each.host, visibility: hidden ? "hidden" : null });
      square.classList.toggle("crashed", !each.health.serving);
    }
    for (const [id, here] of this.#hosted) this.#drawNode(id, here, at(id), whole.slots);
    const moving = run.overview ? whole.services.filter((each) => lastMove(each)) : [];
    this.arrows.replaceChildren(
      ...moving.slice(0, MOST_ARROWS).flatMap((each) => {
        const [from, to, kind] = lastMove(each);
        const gap = (id) => this.reach(id) || 0.3 * unit;
        const classes = `move ${kind} ${tint(each.number)}`;
        return arrow(at(from), at(to), gap(from), gap(to), unit, classes)?.element ?? [];
      }),
    );
  }

  #drawNode(id, here, [x, y], slots) {
    const size = this.#size;
    const [across, down] = block(here.length);
    const piled = here.length > MOST_SIDE_BY_SIDE;
    for (const [index, each] of here.entries()) {
      const [column, row] = piled ? [0, 0] : [index % 2, Math.floor(index / 2)];
      const dx = (column - (across - 1) / 2) * PITCH * size;
      const dy = (row - (down - 1) / 2) * PITCH * size;
      const { style } = this.squares[each.number - 1];
      style.transform = `translate(${x + dx}px, ${y + dy}px) scale(${size})`;
    }
    if (id === this.#picked?.host) return;
    const transform = `translate(${x} ${y}) scale(${size})`;
    if (piled) this.#piles.append(svg("g", { transform }, SYMBOLS.pile(here.length)));
    if (here.length < slots) return;
    const frame = SYMBOLS.full(across * PITCH + 0.5, down * PITCH + 0.5);
    const crowded = here.length > slots ? "crowded" : null;
    this.#frames.append(svg("g", { transform, class: crowded, "data-full": id }, frame));
  }
}

/** The move that a service is about to make, or has just made. */
function lastMove(run) {
  if (run.target !== null) return [run.host, run.target, "ahead"];
  const fresh = run.phase || run.arrival;
  return fresh && run.trail.length > 1 ? [...run.trail.slice(-2), "made"] : null;
}
