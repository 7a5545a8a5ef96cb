// One node in detail: its figures and links and, in a live lab, its counters, routes and rules.

import { counters, pairs, route, rule } from "cdsma/details.js";
import { html, refill, say, set } from "cdsma/dom.js";
import { figure, percent, shorten, whole } from "cdsma/format.js";

const REFRESH_MS = 2000;
const MOST_LINKS = 60;

export class Inspector {
  element = html("section", {
    class: "inspector",
    "aria-label": "Node",
    tabindex: -1,
    hidden: true,
  });
  node = null;
  #timer = null;

  /** `lab` is null in a replay. */
  constructor(lab, onClose, onChoose) {
    this.onChoose = onChoose;
    this.lab = lab;
    this.onClose = onClose;
  }

  open(node, run) {
    clearTimeout(this.#timer);
    this.node = node;
    this.facts = html("dl");
    this.links = new Map();
    const button = (text, onclick) => html("button", { onclick }, text);
    const rows = [...node.neighbours].slice(0, MOST_LINKS).map(([id, link]) => {
      const amount = html("span");
      const toggle = this.lab && button("Cut", () => this.lab.toggleLink(link));
      const [name, usage] = [run.network.short(id), html("small")];
      this.links.set(link, { amount, toggle, name, usage });
      return html("li", {}, html("span", { class: "who" }, name), amount, toggle, usage);
    });
    const hidden = node.neighbours.size - rows.length;
    if (hidden) rows.push(html("li", {}, `and ${whole(hidden)} more`));
    const close = html("button", { "aria-label": "Close", onclick: this.onClose }, "×");
    this.element.replaceChildren(
      html("header", {}, html("h2", {}, shorten(node.label, 300) || node.short), close),
    );
    if (this.lab) this.element.append(this.#actions(node, button));
    this.element.append(this.facts);
    this.tenants = run.begin.services && this.#section("Services", html("p", { class: "actions" }));
    this.#section("Links", html("ul", { class: "links" }, ...rows));
    if (this.lab) {
      this.problem = html("p", { class: "problem" });
      this.element.append(this.problem);
      this.flows = this.#section("OpenFlow rules", html("ul", { class: "lines flows" }));
      this.counters = this.#section("Counters", html("dl", { class: "counters" }));
      this.routes = this.#section("Routes", html("ul", { class: "lines routes" }));
      this.#refresh(this.problem);
    }
    this.element.hidden = false;
    this.element.scrollTop = 0;
    this.show(run);
  }

  close() {
    clearTimeout(this.#timer);
    this.node = this.problem = null;
    this.element.hidden = true;
  }

  show(run) {
    if (!this.node) return;
    const { id } = this.node;
    this.run = run;
    const here = (run.whole ?? run).hosted?.().get(id) ?? [];
    const crashed = run.world?.crashed.has(id);
    const roles = {
      crashed,
      host: id === run.host || (run.overview && here.length > 0),
      standby: (run.services ?? [run]).some(({ standby }) => standby === id),
      full: here.length >= run.slots,
      "best place": id === run.world?.optimum,
    };
    const load = run.measured?.load.get(id);
    const cost = run.world?.costs.get(id);
    const facts = [
      ["Id", shorten(id, 40)],
      [
        "Role",
        Object.keys(roles)
          .filter((role) => roles[role])
          .join(", ") || "client",
      ],
      ["Sends", `${percent(run.world?.demand.get(id) ?? 0)} of requests`],
      ["Load in the last round", load === undefined ? "–" : percent(load)],
      ["Cost with the service here", cost == null ? "–" : `${figure(cost)} ${run.unit}`],
    ];
    refill(this.facts, pairs(run.overview ? facts.slice(0, 3) : facts));
    if (this.tenants) {
      const tenant = ({ name }) =>
        html("button", { onclick: () => this.onChoose(name) }, shorten(name));
      refill(this.tenants, here.length ? here.map(tenant) : [html("span", {}, "None")]);
    }
    if (this.move) this.move.hidden = run.overview;
    const traffic = run.traffic();
    for (const [link, { amount, toggle, name, usage }] of this.links) {
      const { share = 0, rate = 0 } = traffic.get(link) ?? {};
      const cut = run.world?.cut.has(link);
      say(amount, cut ? "cut" : run.metered ? `${whole(rate)} a second` : percent(share));
      say(usage, run.usage.describe(link, id));
      if (!toggle) continue;
      say(toggle, cut ? "Restore" : "Cut");
      set(toggle, { "aria-label": `${toggle.textContent} the link to ${name}` });
    }
    if (this.crash) say(this.crash, crashed ? "Restart" : "Crash");
  }

  #actions({ id }, button) {
    // Closing uncovers the figures, where the action's effect shows.
    const act = (kind, more) => {
      this.lab.act({ do: kind, node: id, ...more });
      this.onClose();
    };
    this.crash = button("Crash", () =>
      act(this.run.world?.crashed.has(id) ? "restart-node" : "crash-node"),
    );
    const hotSpot = button("Make hot spot", () => act("hot-spot", this.run.named));
    hotSpot.hidden = this.lab.run.ownService;
    this.move = button("Move here", () => act("move", this.run.named));
    return html("p", { class: "actions" }, hotSpot, this.move, this.crash);
  }

  #section(title, body) {
    this.element.append(html("details", { open: true }, html("summary", {}, title), body));
    return body;
  }

  /** `problem` belongs to one opening, so an answer that comes after another is dropped. */
  async #refresh(problem) {
    const answer = await this.lab.inspect(this.node.id).catch((error) => error);
    if (problem !== this.problem) return;
    const failed = answer instanceof Error;
    say(problem, failed ? answer.message : "");
    if (!failed) {
      refill(this.counters, counters(answer.counters, answer.daemon, this.lab.run.network));
      refill(this.flows, answer.flows.map(rule));
      refill(this.routes, answer.routes.map(route));
    }
    if (this.lab.connection === "ended") return;
    this.#timer = setTimeout(() => this.#refresh(problem), REFRESH_MS);
  }
}
