// All that the links carry, iperf3 included, from the routers' byte counters.

import { figure, percent } from "cdsma/format.js";

const BUSY = 0.5;

export class Usage {
  #network;
  /** By link, then by the node that sends: {bytes, mbps, use}. */
  #links = new Map();

  constructor(network) {
    this.#network = network;
  }

  /** A tick lists only the directions that sent anything. */
  take(tick) {
    for (const directions of this.#links.values()) {
      for (const each of directions.values()) {
        Object.assign(each, { mbps: 0, use: each.use === null ? null : 0 });
      }
    }
    for (const [from, to, bytes, mbps, use] of tick.usage ?? []) {
      const link = this.#network.link(from, to);
      if (!link) continue;
      if (!this.#links.has(link)) this.#links.set(link, new Map());
      this.#links.get(link).set(from, { bytes, mbps, use });
    }
  }

  /** The links that are more than half full in either direction. */
  busy() {
    const isBusy = ([, directions]) => [...directions.values()].some(({ use }) => use > BUSY);
    return [...this.#links].filter(isBusy).map(([link]) => link);
  }

  /** A line for what a node sends over a link, and one for what it receives. */
  describe(link, node) {
    const line = (label, sender) => {
      const { bytes, mbps, use } = this.#links.get(link)?.get(sender) ?? {};
      if (bytes === undefined) return [];
      const share = use === null ? "" : `, ${percent(use)} full`;
      return `${label} ${figure(mbps)} Mbit/s${share}, ${figure(bytes / 1e6)} MB so far`;
    };
    return [line("out", node), line("in", node === link.a ? link.b : link.a)].flat().join("\n");
  }
}
