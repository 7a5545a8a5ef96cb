// A run as far as its events have told it. Everything on the page is drawn from this alone, which
// is why a reload, or a jump in a replay, gives the same picture. With several services, each has
// one of these: see services.js.

import { Network } from "cdsma/network.js";
import { flow } from "cdsma/routes.js";
import { Usage } from "cdsma/usage.js";

const TICKS_AVERAGED = 3;
const TRAIL_MOVES = 8;
const TRACE_TRAIL_MOVES = 2;
const NEWS_SECONDS = 8;

// A Map, since a node may be called "constructor".
const table = (object) => new Map(Object.entries(object));

export class Run {
  /** For one of several services: its name, its number from 1, and the run of them all. */
  name = null;
  number = null;
  whole = null;
  /** Whether this is all of several services. */
  overview = false;
  /** In a trace: the best node to have stayed at, and the means so far. */
  fixedHost = null;
  means = null;
  now = 0;
  stage = null;
  readyAt = null;
  world = null;
  health = { served: 1, serving: true, outage: null, unsaved: null };
  host = null;
  standby = null;
  phase = null;
  measured = null;
  decided = null;
  settled = null;
  /** The move or takeover, if it is the last thing that happened to the search. */
  arrival = null;
  /** The last move of the server's process, even if it was undone. */
  carried = null;
  finished = null;
  /** The hosts of the latest search, in order. */
  trail = [];
  ticks = [];
  /** [time, value] pairs. */
  series = { cost: [], optimum: [], fixed: [], latency: [], answered: [] };
  moveTimes = [];
  #search = null;
  #news = null;

  /** `routes` has the model's way to each host, for a trace on it. */
  constructor(begin, network = new Network(begin), routes = null) {
    this.begin = begin;
    this.routes = routes && table(routes);
    this.network = network;
    this.usage = new Usage(network);
    this.onPackets = begin.mode === "packets";
    const { distance, weights, service, migrate, trace, slots } = begin.settings;
    this.traced = Boolean(trace);
    this.slots = slots ?? Infinity;
    this.ownService = Boolean(service);
    this.movesProcess = migrate === "process";
    this.unit = { hops: "hops", rtt: "ms" }[distance ?? (weights ? "weight" : "hops")] ?? "units";
  }

  /** What to draw when a service is picked. */
  view() {
    return this;
  }

  take(event) {
    this.now = Math.max(this.now, event.t);
    switch (event.type) {
      case "stage":
        this.stage = event.text;
        break;
      case "ready":
        this.readyAt = event.t;
        this.stage = null;
        break;
      case "world":
        this.#takeWorld(event);
        break;
      case "health":
        this.health = event;
        this.#recordCost(event.t);
        break;
      case "placed":
        this.#takePlaced(event);
        break;
      case "carried":
        this.carried = event.move;
        this.#news = event;
        break;
      case "phase":
        this.#takePhase(event);
        break;
      case "measured":
        this.measured = { ...event, load: table(event.load) };
        break;
      case "decided":
        this.decided = { ...event, costs: table(event.costs) };
        break;
      case "settled":
        this.settled = event;
        this.phase = null;
        if (!this.brisk) this.arrival = null;
        break;
      case "score":
        this.takeScore(event);
        break;
      case "tick":
        this.#takeTick(event);
        break;
      case "acted":
        if (!["next-round", "step-mode", "search"].includes(event.action.do)) this.#news = event;
        break;
      case "rerouted":
      case "note":
        this.#news = event;
        break;
      case "finished":
        this.finished = event;
        this.phase = this.arrival = this.stage = null;
        break;
    }
  }

  announce(event) {
    this.#news = event;
  }

  takeScore(event) {
    const own = event.services?.[(this.number ?? 1) - 1];
    if (!own) return;
    [this.fixedHost, this.means] = [own.fixed_host, own.means];
    this.record("fixed", event.t, this.fixedCost);
  }

  /** Of several values at one time, only the last was ever in force. */
  record(name, time, value) {
    const points = this.series[name];
    if (this.traced && points.at(-1)?.[0] === time) points.pop();
    points.push([time, value]);
  }

  #takeWorld(event) {
    if (this.brisk && !this.phase && event.trace_step !== this.step) {
      if (!this.arrival) this.trail = this.trail.slice(-1);
      this.arrival = this.decided = null;
      if (!this.onPackets) this.measured = null;
    }
    const cut = new Set(event.links_down.map(([a, b]) => this.network.link(a, b)));
    const unusable = new Set(cut);
    for (const id of [...event.nodes_down, ...(event.birds_down ?? [])]) {
      this.network.nodes.get(id).neighbours.forEach((link) => unusable.add(link));
    }
    const crashed = new Set([...event.nodes_down, ...event.daemons_down]);
    // A crashed node sends nothing, so the others' shares grow.
    const sending = Object.entries(event.demand).filter(([id]) => !crashed.has(id));
    const all = sending.reduce((sum, [, share]) => sum + share, 0) || 1;
    const demand = new Map(sending.map(([id, share]) => [id, share / all]));
    const sends = sending.some(([, share]) => share > 0);
    this.world = { ...event, demand, sends, costs: table(event.costs), cut, unusable, crashed };
    this.#recordCost(event.t);
  }

  #takePlaced(event) {
    this.host = event.host;
    this.standby = event.standby;
    if (event.reason === "standby") return;
    if (event.reason !== "start") {
      this.arrival = event;
      this.moveTimes.push(event.t);
    }
    if (event.reason === "takeover") this.#news = event; // the next search starts at once
    // A move that no round chose, a takeover or one by hand, ends what the search had found.
    if (this.phase?.phase !== "handover" || event.reason !== "move") {
      this.phase = this.measured = this.decided = this.settled = null;
    }
    const kept = this.traced ? TRACE_TRAIL_MOVES : TRAIL_MOVES;
    const before = event.reason === "start" ? [] : this.trail.slice(-kept);
    this.trail = [...before, event.host];
    this.#recordCost(event.t);
  }

  #takePhase(event) {
    this.stage = null;
    this.phase = event;
    this.settled = null;
    if (event.phase === "waiting") return; // the presenter may still be talking about the last round
    if (event.phase === "advertise" || event.phase === "measure") {
      this.measured = this.decided = null;
      if (event.search !== this.#search && !this.traced) this.trail = [event.host];
      this.#search = event.search;
    }
    // A hand-over's end may overtake the news of its start.
    if (event.phase === "handover" ? this.host === event.host : !this.brisk) this.arrival = null;
    if (event.phase === "subgraph" || event.phase === "ping") {
      this.measured &&= { ...this.measured, members: event.nodes };
    }
  }

  #takeTick(event) {
    this.usage.take(event);
    const [earlier] = this.ticks;
    if (earlier && event.t > earlier.t) {
      const rate = Math.max(0, event.answered - earlier.answered) / (event.t - earlier.t);
      this.series.answered.push([event.t, rate]);
    }
    this.series.latency.push([event.t, event.latency_ms]);
    this.ticks = [...this.ticks.slice(1 - TICKS_AVERAGED), event];
  }

  #recordCost(time) {
    if (this.host === null || this.world === null) return;
    this.record("cost", time, this.cost);
    this.record("optimum", time, this.health.serving ? this.best : null);
  }

  /** What an action adds to be about this service alone. */
  get named() {
    return this.name === null ? {} : { service: this.name };
  }

  /** The trace's step, from 0, while one plays. */
  get step() {
    return this.world?.trace_step ?? null;
  }

  /** Whether rounds go by too quickly to be read, so that only their moves are shown. */
  get brisk() {
    if (!this.onPackets) return this.traced;
    return this.step !== null && !this.begin.settings.pace && !this.world.step;
  }

  /** Of all the lab's requests. */
  get share() {
    return this.world?.sends ? (this.world.share ?? 1) : 0;
  }

  get best() {
    return this.world?.optimal_cost ?? null;
  }

  get fixedCost() {
    return this.world?.costs.get(this.fixedHost) ?? null;
  }

  /** Where the service is about to go. */
  get target() {
    const { decided, phase } = this;
    const decisive = phase?.phase === "decide" || phase?.phase === "handover";
    return decisive && decided?.host === this.host ? decided.target : null;
  }

  /** The node that the host would have liked best, had it not been full. */
  get blockedAt() {
    const { full = [], costs, target, host } = this.decided ?? {};
    return full.find((id) => costs.get(id) < costs.get(target ?? host)) ?? null;
  }

  /** The true cost at the present host, if it answers and the cost is known and finite. */
  get cost() {
    return this.health.serving ? (this.world?.costs.get(this.host) ?? null) : null;
  }

  /** How far the cost is above the optimum's, as a fraction of it. */
  get excess() {
    const { best } = this;
    if (this.cost === null || best === null) return null;
    if (this.cost <= best * (1 + 1e-9)) return 0;
    return best > 0 ? this.cost / best - 1 : Infinity;
  }

  /** The subgraph's members while a round has some. */
  get members() {
    if (this.brisk) return this.target === null ? [] : [this.target];
    if (!this.phase || this.phase.phase === "waiting" || this.arrival) return [];
    return this.decided?.subgraph ?? this.measured?.members ?? [];
  }

  /** The last action, takeover or warning, while it is fresh. */
  get news() {
    return this.#news && this.now - this.#news.t < NEWS_SECONDS ? this.#news : null;
  }

  /** Whether the meters were last read before the service moved. */
  get trafficIsOutdated() {
    return this.metered && this.ticks.at(-1)?.t < this.moveTimes.at(-1);
  }

  /** Whether the traffic comes from ticks, which count all services' requests together. */
  get metered() {
    return this.onPackets && !this.whole;
  }

  /** [from, to, share] of this service's own requests. */
  ownLinks() {
    if (this.routes) return flow(this.routes.get(this.host) ?? [], this.world?.demand ?? []);
    return this.measured?.host === this.host ? this.measured.links : [];
  }

  /**
   * For each link in use: `share` of all requests, `forward` if most go from a to b and, on
   * packets, `rate` a second. It comes from the meters' last ticks, or else from the last round.
   */
  traffic() {
    // The last ticks of a run come after its clients have stopped.
    const busy = this.ticks.filter((tick) => tick.links.length > 0 || !this.finished);
    const ticks = busy.filter(
      (tick) => this.trafficIsOutdated || !(tick.t < this.moveTimes.at(-1)),
    );
    const samples = this.metered ? ticks : [{ links: this.ownLinks() }];
    const sums = new Map();
    const arriving = new Map();
    for (const sample of samples) {
      for (const [from, to, amount] of sample.links) {
        const link = this.network.link(from, to);
        if (!link) continue;
        if (!sums.has(link)) sums.set(link, [0, 0]);
        sums.get(link)[from === link.a ? 0 : 1] += amount / samples.length;
        arriving.set(to, (arriving.get(to) ?? 0) + amount / samples.length);
      }
    }
    // A user's own service can be sent more than the set rate.
    const all = this.metered ? Math.max(this.begin.settings.rate ?? 0, ...arriving.values()) : 1;
    const traffic = new Map();
    for (const [link, [there, back]] of sums) {
      const amount = there + back;
      const rate = this.metered ? amount : null;
      if (amount > 0) traffic.set(link, { share: amount / all, forward: there >= back, rate });
    }
    return traffic;
  }
}
