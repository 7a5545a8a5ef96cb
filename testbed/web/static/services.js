// Several services as one run. Each has a `Run` of its own, and this is their sum.

import { shorten } from "cdsma/format.js";
import { Run } from "cdsma/run.js";

/** The state that a run's events are folded into. */
export function newRun(begin, network, routes) {
  return begin.services ? new Services(begin, network, routes) : new Run(begin, network, routes);
}

export class Services extends Run {
  overview = true;
  moves = 0;
  /** The cost of the best assignment, unless the truth has changed since it was worked out. */
  #best = null;
  #worldIsOld = false;

  constructor(begin, network, routes) {
    super(begin, network, routes);
    this.services = begin.services.map((name, index) => {
      const run = new Run(begin, this.network, routes);
      const { latency, answered } = this.series;
      Object.assign(run.series, { latency, answered });
      return Object.assign(run, { whole: this, usage: this.usage, name, number: index + 1 });
    });
    this.byName = new Map(this.services.map((run) => [run.name, run]));
  }

  /** One service by its name, or all of them. */
  view(name) {
    if (this.#worldIsOld) this.#addUpWorlds();
    const run = this.byName.get(name);
    return run ? Object.assign(run, { now: this.now, ticks: this.ticks }) : this;
  }

  take(event) {
    this.now = Math.max(this.now, event.t);
    const own = this.byName.get(event.service ?? event.action?.service);
    if (own) own.take(event);
    else if (event.type !== "tick") this.services.forEach((run) => run.take(event));
    if (event.service === undefined) super.take(event);
    else this.#follow(event);
  }

  #follow(event) {
    if (event.type === "world") {
      [this.#best, this.#worldIsOld] = [null, true];
      this.latest = this.byName.get(event.service);
    }
    if (event.type === "health") this.#addUpHealth();
    if (event.type === "phase") this.stage = null;
    if (event.type === "placed" && ["move", "takeover"].includes(event.reason)) this.moves += 1;
    if (event.reason === "takeover") this.announce(event);
    if (["world", "health", "placed"].includes(event.type)) this.record("cost", event.t, this.cost);
    const searching = this.searching.map((run) => run.phase);
    this.phase = searching.find(({ phase }) => phase === "waiting") ?? searching[0] ?? null;
  }

  takeScore(event) {
    [this.#best, this.means] = [event.best, event.means];
    this.record("optimum", event.t, event.best);
    if (this.traced) this.record("fixed", event.t, this.fixedCost);
  }

  #addUpWorlds() {
    this.#worldIsOld = false;
    const demand = new Map();
    const all = this.services.reduce((sum, run) => sum + run.share, 0) || 1;
    for (const run of this.services) {
      for (const [id, share] of run.world?.demand ?? []) {
        demand.set(id, (demand.get(id) ?? 0) + (share * run.share) / all);
      }
    }
    this.world = { ...this.latest.world, demand, costs: new Map(), optimum: null };
  }

  #addUpHealth() {
    const troubled = this.services.filter((run) => run.health.outage);
    const worst = troubled.find((run) => !run.health.serving) ?? troubled[0];
    const others = troubled.length > 1 ? ` ${troubled.length} services are affected.` : "";
    this.health = {
      served: this.#mean((run) => run.health.served) ?? 1,
      serving: this.services.some((run) => run.health.serving),
      outage: worst ? `${shorten(worst.name)}: ${worst.health.outage}${others}` : null,
      unsaved: this.services[0].health.unsaved,
    };
  }

  /** Over all requests, of the services that have a value. */
  #mean(valueOf) {
    let [sum, shares] = [0, 0];
    for (const run of this.services) {
      const value = valueOf(run);
      if (value != null) [sum, shares] = [sum + run.share * value, shares + run.share];
    }
    return shares ? sum / shares : null;
  }

  get cost() {
    return this.#mean((run) => run.cost);
  }

  get fixedCost() {
    const unknown = this.services.some((run) => run.share && run.fixedCost === null);
    return unknown ? null : this.#mean((run) => run.fixedCost);
  }

  /** A node with too many services can make the cost lower than any that is allowed. */
  get best() {
    const crowded = [...this.hosted().values()].some((runs) => runs.length > this.slots);
    return crowded ? null : this.#best;
  }

  get members() {
    return [];
  }

  get searching() {
    return this.services.filter((run) => run.phase);
  }

  /** The services at each node that has any. */
  hosted() {
    const hosted = new Map();
    for (const run of this.services) {
      if (run.host !== null) hosted.set(run.host, [...(hosted.get(run.host) ?? []), run]);
    }
    return hosted;
  }

  ownLinks() {
    return this.services.flatMap((run) =>
      run.ownLinks().map(([from, to, share]) => [from, to, share * run.share]),
    );
  }
}
