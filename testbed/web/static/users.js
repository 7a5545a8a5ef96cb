// A trace's users on the map. Each stands beside its node, and walks to the next.

import { set, svg } from "cdsma/dom.js";
import { shorten } from "cdsma/format.js";
import { SYMBOLS, tint } from "cdsma/symbols.js";

/** More would hide the map, and the discs of demand show them better. */
const MOST_DRAWN = 40;

export class Users {
  element = svg("g", { class: "users" });
  /** Circles, {at, radius}, which labels should leave clear. */
  spots = [];
  #figures = new Map();

  /** Each {key, name, node, kind}, or none if they are too many. */
  static of(run) {
    const all = (run.overview ? run.services : [run]).flatMap((each) =>
      Object.entries(each.world?.users ?? {}).map(([name, node]) => {
        const kind = run.overview ? tint(each.number) : "";
        return { key: `${each.number} ${name}`, name, node, kind };
      }),
    );
    return all.length > MOST_DRAWN ? [] : all;
  }

  /** `reach` says how far from a node's centre its other symbols go. */
  draw(users, at, reach, unit) {
    const size = unit * (users.length > 8 ? 0.46 : 0.66);
    const crowds = new Map();
    for (const user of users) crowds.set(user.node, [...(crowds.get(user.node) ?? []), user]);
    const gone = new Map(this.#figures);
    this.spots = [];
    for (const [node, crowd] of crowds) {
      const away = Math.max(reach(node) + 0.75 * size, (crowd.length * size) / 4);
      const apart = Math.min((1.8 * size) / away, (2 * Math.PI) / crowd.length);
      for (const [index, user] of crowd.entries()) {
        const angle = (index - (crowd.length - 1) / 2) * apart - 0.5;
        const [x, y] = [at(node)[0] + away * Math.sin(angle), at(node)[1] - away * Math.cos(angle)];
        const figure = this.#figure(user);
        set(figure, { class: `marker ${user.kind}`, "data-at": node });
        figure.style.transform = `translate(${x}px, ${y}px) scale(${size})`;
        this.spots.push({ at: [x, y], radius: size });
        gone.delete(user.key);
      }
    }
    for (const [key, figure] of gone) {
      figure.remove();
      this.#figures.delete(key);
    }
  }

  #figure({ key, name }) {
    if (!this.#figures.has(key)) {
      const title = svg("title", {}, shorten(name, 80));
      this.#figures.set(key, svg("g", { "data-user": name }, SYMBOLS.user(), title));
      this.element.append(this.#figures.get(key));
    }
    return this.#figures.get(key);
  }
}
