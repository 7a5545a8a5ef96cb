// The map that a run began with: nodes, links and what to call them.

import { shorten } from "cdsma/format.js";

export class Network {
  constructor(begin) {
    this.nodes = new Map();
    const uses = new Map();
    for (const { id, label } of begin.nodes) {
      const short = shorten(label) || shorten(id);
      uses.set(short, (uses.get(short) ?? 0) + 1);
      this.nodes.set(id, { id, label, short, index: this.nodes.size, neighbours: new Map() });
    }
    for (const node of this.nodes.values()) {
      if (uses.get(node.short) > 1) node.short += ` (${shorten(node.id)})`;
    }
    this.links = begin.links.map(([a, b]) => {
      const link = { a, b };
      this.nodes.get(a).neighbours.set(b, link);
      this.nodes.get(b).neighbours.set(a, link);
      return link;
    });
  }

  link(a, b) {
    return this.nodes.get(a)?.neighbours.get(b);
  }

  /** What the map calls a node. */
  short(id) {
    return this.nodes.get(id)?.short ?? shorten(String(id));
  }

  /** What a sentence calls it. */
  name(id) {
    const short = this.short(id);
    return /^\d+$/.test(short) ? `node ${short}` : short;
  }

  /** Hops from `start` to each node that it can reach over the links that are not in `down`. */
  hopsFrom(start, down) {
    const hops = new Map([[start, 0]]);
    for (const [id, distance] of hops) {
      for (const [next, link] of this.nodes.get(id).neighbours) {
        if (!hops.has(next) && !down.has(link)) hops.set(next, distance + 1);
      }
    }
    return hops;
  }
}
