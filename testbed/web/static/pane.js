// One run's part of the page: heading, steps, caption, map, figures and inspector.

import { STEPS, caption, news, stepsOf, troubles } from "cdsma/captions.js";
import { html, refill, say, set } from "cdsma/dom.js";
import { Figures } from "cdsma/figures.js";
import { ROUTINGS, counted, shorten } from "cdsma/format.js";
import { Inspector } from "cdsma/inspector.js";
import { MapView } from "cdsma/map.js";
import { Picker } from "cdsma/picker.js";
import { Roster } from "cdsma/roster.js";
import { legend } from "cdsma/symbols.js";

let panes = 0;

export class Pane {
  /** Called with the node or link that was picked, or null. By default it inspects. */
  onPick = (target) => this.inspect(target);
  /** The name of the service that is shown in full, or null for all. */
  service = null;
  /** Called when the viewer has chosen another. */
  onChoose = () => {};

  constructor(run, scene, lab = null) {
    const { services } = run.begin;
    this.run = run;
    this.map = new MapView(run.network, scene, services);
    this.picker = new Picker(
      this.map,
      () => this.run.host ?? this.run.services?.[0].host,
      (target) => this.onPick(target),
    );
    this.choose = this.choose.bind(this);
    this.picker.onService = this.choose;
    this.figures = new Figures(run, services ? new Roster(services, this.choose) : null);
    this.inspector = new Inspector(lab, () => this.#closeInspector(), this.choose);
    this.chooser = services ? this.#chooser(services) : null;
    this.legend = html("ul", { class: "legend", "aria-label": "Legend" });
    this.setup = html("span", { class: "setup" });
    this.round = html("li", { class: "round" });
    this.steps = new Map(Object.entries(STEPS).map(([step, text]) => [step, html("li", {}, text)]));
    this.troubles = html("span", { class: "troubles" });
    this.situation = html("span");
    this.caption = html("p", { class: "caption", "aria-live": "polite" });
    this.caption.append(this.troubles, this.situation);
    this.news = html("p", { class: "news", role: "status" });
    const size = `${counted(run.network.nodes.size, "node")}, ${run.onPackets ? "real packets" : "graph model"}`;
    const heading = html(
      "h1",
      {},
      html("b", {}, shorten(run.begin.name, 40)),
      this.chooser,
      this.setup,
      html("span", {}, size),
    );
    const escape = (event) => {
      if (event.key !== "Escape") return;
      if (this.inspector.node) this.#closeInspector();
      else if (this.service !== null) this.choose(null);
    };
    this.element = html(
      "section",
      { class: "pane" },
      html(
        "header",
        {},
        heading,
        html("ol", { class: "steps" }, this.round, ...this.steps.values()),
      ),
      this.caption,
      this.map.element,
      this.inspector.element,
      html("footer", {}, this.legend, this.#finder(run.network), this.news),
      this.figures.element,
    );
    addEventListener("keydown", escape);
  }

  /** Show one service in full, by its name, or all with null. */
  choose(service) {
    const fromRoster = this.figures.element.contains(document.activeElement);
    this.service = service;
    this.onChoose(service);
    if (fromRoster) this.chooser.focus(); // the roster gives way to the service's own figures
  }

  show(whole, axes) {
    const run = (this.run = whole.view(this.service));
    if (this.chooser && this.chooser.selectedIndex !== (run.number ?? 0)) {
      this.chooser.selectedIndex = run.number ?? 0;
    }
    const { routing, policy } = run.world ?? run.begin.settings;
    say(
      this.setup,
      `${ROUTINGS[routing] ?? ""}${policy === "cdsma" ? "" : `, ${shorten(String(policy))}`}`,
    );
    this.#showSteps(run, policy);
    say(this.troubles, troubles(run));
    say(this.situation, caption(run));
    this.#fitCaption();
    say(this.news, news(run));
    this.map.show(run);
    refill(this.legend, legend(run, this.map.walkers.length > 0));
    this.figures.show(run, axes);
    this.inspector.show(run);
  }

  inspect(node) {
    this.map.selected = node;
    this.map.redraw();
    if (!node) return this.inspector.close();
    this.inspector.open(node, this.run);
    this.inspector.element.focus();
  }

  #showSteps(run, policy) {
    const phases = (run.overview ? run.searching : [run]).map(({ phase }) => phase?.phase);
    const settled = (run.services ?? [run]).every((each) => each.settled) ? "Settled" : "";
    const round = run.phase && (run.overview ? "" : `Round ${run.phase.round}`);
    say(this.round, run.brisk ? "" : (round ?? settled));
    for (const [step, item] of this.steps) {
      const current = phases.includes(step);
      const hidden = (run.brisk && !run.onPackets) || !stepsOf(policy).includes(step);
      set(item, { "aria-current": current && "step", hidden });
    }
  }

  #chooser(services) {
    const onchange = ({ target }) => this.choose(services[target.selectedIndex - 1] ?? null);
    const names = [`All ${services.length} services`, ...services.map((name) => shorten(name, 40))];
    const options = names.map((name) => html("option", {}, name));
    return html("select", { "aria-label": "Service", onchange }, ...options);
  }

  #closeInspector() {
    this.inspect(null);
    this.map.element.focus();
  }

  /** Long names shrink the caption rather than push the map about. */
  #fitCaption() {
    const key = `${this.element.clientWidth} ${this.caption.textContent}`;
    if (key === this.fitted) return;
    this.fitted = key;
    for (const shrink of [1, 0.9, 0.8, 0.7, 0.6]) {
      this.caption.style.setProperty("--shrink", shrink);
      if (this.caption.scrollHeight <= this.caption.clientHeight) break;
    }
  }

  #finder(network) {
    const nodes = [...network.nodes.values()];
    const list = html(
      "datalist",
      { id: `nodes-${(panes += 1)}` },
      ...nodes.map(({ short }) => html("option", { value: short })),
    );
    const input = html("input", {
      type: "search",
      list: list.id,
      placeholder: "Find a node",
      "aria-label": "Find a node",
    });
    const onsubmit = (event) => {
      event.preventDefault();
      const typed = input.value.trim().toLowerCase();
      const found =
        nodes.find(({ short }) => short.toLowerCase() === typed) ??
        nodes.find(({ id }) => id.toLowerCase() === typed) ??
        nodes.find(({ label }) => typed && label.toLowerCase().includes(typed));
      set(input, { "aria-invalid": !found && "true" });
      if (!found) return;
      input.value = "";
      this.picker.goTo(found);
      this.inspect(found);
    };
    return html("form", { onsubmit }, input, list);
  }
}
