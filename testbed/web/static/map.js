// The map: land, links and their traffic, nodes and their demand, and where the service is.

import { html, rem, set, svg } from "cdsma/dom.js";
import { Fleet } from "cdsma/fleet.js";
import { percent, shorten } from "cdsma/format.js";
import { drawLabels } from "cdsma/labels.js";
import { Motion } from "cdsma/motion.js";
import { drawRound, messages, rankedMembers } from "cdsma/overlay.js";
import { SYMBOLS } from "cdsma/symbols.js";
import { Users } from "cdsma/users.js";
import { Viewport } from "cdsma/viewport.js";

const MOST_EASED_LINKS = 200;
const MOST_TAGGED_HOSTS = 10;

export class MapView {
  /** The node or link under the pointer or the keyboard's cursor, and the one being inspected. */
  pointed = null;
  selected = null;
  walkers = [];
  #run = null;
  #seen = new Map();
  #layout = 0;

  /** `services` has their names, if there are several. */
  constructor(network, scene, services) {
    this.fleet = services ? new Fleet(services) : null;
    this.users = new Users();
    this.network = network;
    this.scene = scene;
    this.motion = new Motion();
    const group = () => svg("g");
    const layer = (...groups) => svg("svg", { "aria-hidden": "true" }, ...groups);
    this.land = svg(
      "g",
      {},
      svg("path", { class: "land", d: scene.land }),
      svg("path", { class: "borders", d: scene.borders }),
    );
    this.wires = svg("path", { class: "wires" });
    this.busy = svg("path", { class: "busy" });
    this.trickles = svg("path", { class: "trickles" });
    this.lines = new Map(
      network.links.map((link) => [link, svg("line", { "data-a": link.a, "data-b": link.b })]),
    );
    this.dots = new Map(
      [...network.nodes.keys()].map((id) => [id, svg("circle", { "data-node": id })]),
    );
    [this.failures, this.round, this.labels, this.focus] = [group(), group(), group(), group()];
    this.markers = Object.fromEntries(
      ["fixed", "standby", "service", "optimum"].map((role) => [
        role,
        svg("g", { class: "marker", "data-role": role }, SYMBOLS[role]()),
      ]),
    );
    this.crowded = network.links.length > MOST_EASED_LINKS;
    this.element = html(
      "div",
      { class: `map${scene.land ? " sea" : ""}${this.crowded ? " crowded" : ""}` },
      layer(this.land, this.wires),
      layer(this.busy, this.trickles, svg("g", { class: "traffic" }, ...this.lines.values())),
      this.motion.element,
      layer(
        svg("g", { class: "dots" }, ...this.dots.values()),
        this.failures,
        this.round,
        this.fleet?.arrows,
        this.labels,
      ),
      layer(this.focus, this.fleet?.element, this.users.element, ...Object.values(this.markers)),
      scene.credit ? html("p", { class: "credit" }, scene.credit) : null,
    );
    this.viewport = new Viewport(this.element, scene, () => {
      this.#layout += 1;
      requestAnimationFrame(() => this.redraw());
    });
  }

  at = (id) => this.viewport.toPixels(this.scene.places[this.network.nodes.get(id).index]);

  /** Area follows demand. Where users are drawn, they are what catches the eye. */
  radius = (id) => {
    const share = this.#run.world?.demand.get(id) ?? 0;
    return Math.max(0.2 * this.grain, Math.sqrt(share) * (this.walkers.length ? 0.9 : 2.7) * this.grain);
  };

  /** How far from a node's centre its symbols reach. */
  reach = (id) => {
    const { host, standby, world, members, fixedHost } = this.#run;
    const marked = [standby, world?.optimum, fixedHost].includes(id);
    const marker = id === host ? 1.15 : marked ? 0.75 : 0;
    const ring = members.includes(id) ? 0.3 * this.grain : 0;
    return Math.max(this.radius(id) + ring, marker * this.markerUnit, this.fleet?.reach(id) ?? 0);
  };

  show(run) {
    // Symbols do not glide from one service's places to another's.
    if (run.name !== this.#run?.name) this.#layout += 1;
    this.#run = run;
    this.walkers = Users.of(run);
    this.element.classList.toggle("overview", run.overview);
    this.redraw();
  }

  redraw() {
    const run = this.#run;
    if (!run || !this.viewport.width) return;
    const relaid = this.#changed("layout");
    if (relaid) this.#layOut();
    // Symbols glide to a new node, but follow a zoom or a resize at once.
    this.element.classList.toggle("still", relaid);
    if (this.#changed("world", run.world)) this.#drawWorld(run);
    const fleet = this.fleet ? Fleet.inputs(run) : [];
    if (this.#changed("traffic", run.ticks, run.measured, run.host, run.world, ...fleet))
      this.#drawTraffic(run);
    if (this.#changed("messages", run.phase))
      this.motion.showMessages(messages(run, this.at), !relaid);
    const round = [
      run.world,
      run.phase,
      run.measured,
      run.decided,
      run.trail,
      run.standby,
      run.arrival,
      run.health.serving,
      run.fixedHost,
      ...fleet,
    ];
    if (this.#changed("round", ...round)) {
      this.fleet?.draw(run, this.at, this.markerUnit);
      this.users.draw(this.walkers, this.at, this.reach, this.markerUnit);
      const { elements, keepClear } = drawRound(run, this.at, this.reach, this.unit);
      this.round.replaceChildren(...elements);
      this.#drawMarkers(run);
      this.#drawLabels(run, keepClear);
    }
    if (this.#changed("focus", this.pointed, this.selected, ...round)) this.#drawFocus();
    if (relaid) this.element.getBoundingClientRect(); // settle before transitions are allowed again
  }

  #changed(part, ...inputs) {
    const before = this.#seen.get(part);
    const now = [this.#layout, ...inputs];
    this.#seen.set(part, now);
    return !before || now.some((input, index) => input !== before[index]);
  }

  #layOut() {
    const { width, height, scale, stretch } = this.viewport;
    this.unit = rem();
    const [across, down] = [this.scene.width * stretch, this.scene.height].map(
      (side) => side * scale + this.unit,
    );
    const spacing = Math.sqrt((across * down) / this.network.nodes.size) / this.unit;
    // Where nodes are close together, symbols shrink and there are fewer labels.
    this.dense = spacing < 2.4;
    this.grain = this.unit * Math.max(0.68, Math.min(1, spacing / 5));
    this.markerUnit = Math.max(this.grain, 0.85 * this.unit);
    this.motion.resize(width, height);
    set(this.land, { transform: `translate(${this.viewport.toPixels([0, 0])}) scale(${scale})` });
    for (const [id, dot] of this.dots) {
      const [cx, cy] = this.at(id);
      set(dot, { cx, cy });
    }
    for (const [link, line] of this.lines) {
      const [[x1, y1], [x2, y2]] = [this.at(link.a), this.at(link.b)];
      set(line, { x1, y1, x2, y2 });
    }
  }

  #path(links) {
    return links.map(({ a, b }) => `M${this.at(a)}L${this.at(b)}`).join("");
  }

  #drawWorld({ world }) {
    const down = world?.unusable ?? new Set();
    set(this.wires, { d: this.#path(this.network.links.filter((link) => !down.has(link))) });
    for (const [id, dot] of this.dots) {
      set(dot, { r: this.radius(id), class: world?.demand.get(id) ? null : "idle" });
    }
    const cross = (at, size) =>
      svg("g", { transform: `translate(${at}) scale(${size * this.unit})` }, SYMBOLS.failure());
    const middle = ({ a, b }) => this.at(a).map((value, axis) => (value + this.at(b)[axis]) / 2);
    this.failures.replaceChildren(
      svg("path", { class: "cut", d: this.#path([...down]) }),
      ...[...(world?.cut ?? [])].map((link) => cross(middle(link), 0.5)),
      ...[...(world?.crashed ?? [])].map((id) => cross(this.at(id), 0.75)),
    );
  }

  #drawTraffic(run) {
    const traffic = run.traffic();
    const [flows, trickles] = [[], []];
    for (const [link, line] of this.lines) {
      const { share = 0, forward } = traffic.get(link) ?? {};
      // In steps of half a pixel, so that noise in the counts does not make the map shimmer.
      const width = share && Math.max(1, Math.round(2.1 * this.markerUnit * Math.sqrt(share)) / 2);
      // On a crowded map the many slight flows go faintly underneath, or they would hide the rest.
      const slight = this.crowded && width > 0 && width < 0.12 * this.unit;
      if (slight) trickles.push(link);
      set(line, { "stroke-width": slight ? 0 : width });
      const [from, to] = forward ? [link.a, link.b] : [link.b, link.a];
      if (width >= 0.18 * this.unit) flows.push({ from: this.at(from), to: this.at(to), width });
    }
    set(this.busy, { d: this.#path(run.usage.busy()) });
    set(this.trickles, { d: this.#path(trickles) });
    this.element.classList.toggle("outdated", run.trafficIsOutdated);
    this.motion.showFlows(run.trafficIsOutdated ? [] : flows);
  }

  #drawMarkers(run) {
    const optimum = run.world?.optimum ?? null;
    const roles = { service: run.host, standby: run.standby, optimum, fixed: run.fixedHost };
    const sizes = { service: 0.8, standby: 0.5, optimum: 0.68, fixed: 0.48 };
    for (const [role, id] of Object.entries(roles)) {
      const marker = this.markers[role];
      set(marker, { "data-at": id, visibility: id === null ? "hidden" : null });
      if (id === null) continue;
      let [x, y] = this.at(id);
      // The star and the diamond perch on corners of what else stands there.
      const below = { optimum: ["service", "standby"], fixed: ["service", "standby", "optimum"] };
      const under = below[role]?.find((other) => roles[other] === id);
      const taken = role in below && this.fleet?.reach(id);
      const off = under ? sizes[under] * this.markerUnit : 0.8 * (taken || 0);
      [x, y] = [x + off, role === "fixed" ? y + off : y - off];
      marker.style.transform = `translate(${x}px, ${y}px) scale(${sizes[role] * this.markerUnit})`;
      const silent = role === "service" && !run.health.serving;
      const crashed = !(role in below) && !!run.world?.crashed.has(id);
      marker.classList.toggle("crashed", silent || crashed);
    }
  }

  #drawLabels(run, keepClear) {
    const demand = (id) => run.world?.demand.get(id) ?? 0;
    const byDemand = [...this.dots.keys()].sort((a, b) => demand(b) - demand(a));
    // The heaviest senders are the reason for a move, so they get their share written out.
    const notable = Math.max(0.06, 1.5 / byDemand.length);
    const told = run.overview || this.walkers.length ? 0 : this.dense ? 2 : 3;
    const heavy = byDemand.slice(0, told).filter((id) => demand(id) >= notable);
    const members = rankedMembers(run).slice(0, this.dense ? 3 : 6);
    const spot = (id) => ({ id, at: this.at(id), radius: this.reach(id) });
    const wanted = new Map();
    const want = (id, tag, prefix = "") => {
      if (id == null || wanted.has(id)) return;
      const sends = heavy.includes(id) && id !== run.host ? ` sends ${percent(demand(id))}` : "";
      const neighbours = [...this.network.nodes.get(id).neighbours.keys()].map(this.at);
      wanted.set(id, {
        ...spot(id),
        tag,
        text: prefix + this.network.short(id) + sends,
        neighbours,
      });
    };
    const title = run.name === null ? "Service" : shorten(run.name, 16);
    want(run.host, "service", run.health.serving ? `${title}: ` : "Not answering: ");
    if (members.length) want(run.decided?.target, "chosen");
    want(run.world?.optimum, "optimum");
    if (run.members.length) want(run.blockedAt, "candidate", "Full: ");
    want(run.fixedHost, "fixed");
    for (const id of members) want(id, "candidate");
    for (const id of heavy) want(id, "demand");
    want(run.standby, "standby");
    const hosts = this.fleet?.nodes ?? [];
    if (run.overview && hosts.length <= MOST_TAGGED_HOSTS) hosts.forEach((id) => want(id, "host"));
    const marks = [...[...wanted.keys(), ...hosts].map(spot), ...this.users.spots];
    for (const id of [...run.trail, ...hosts, ...byDemand]) want(id, null);
    const { viewport } = this;
    const labels = drawLabels([...wanted.values()], {
      marks,
      dots: [...byDemand.map(spot), ...keepClear],
      viewport,
      mostNames: this.dense ? 8 : (viewport.width * viewport.height) / (5 * this.unit) ** 2,
    });
    this.labels.replaceChildren(...labels);
  }

  #drawFocus() {
    const outline = (target) => {
      if (target.a !== undefined)
        return svg("path", { class: "focus link", d: this.#path([target]) });
      const [cx, cy] = this.at(target.id);
      return svg("circle", { class: "focus", cx, cy, r: this.reach(target.id) + 0.3 * this.unit });
    };
    this.focus.replaceChildren(...[this.selected, this.pointed].filter(Boolean).map(outline));
    if (this.pointed?.id === undefined) return;
    const { id, short } = this.pointed;
    if (this.labels.querySelector(`.tag[data-label="${CSS.escape(id)}"]`)) return;
    const text = `${short} sends ${percent(this.#run.world?.demand.get(id) ?? 0)}`;
    const label = {
      id,
      text,
      tag: "pointed",
      at: this.at(id),
      radius: this.reach(id) + 0.3 * this.unit,
    };
    this.focus.append(...drawLabels([label], { viewport: this.viewport }));
  }
}
