// One run's part of the page: heading, steps, caption, map, figures and inspector.

import { STEPS, caption, news, troubles } from "cdsma/captions.js";
import { html, say, set } from "cdsma/dom.js";
import { Figures } from "cdsma/figures.js";
import { ROUTINGS, counted, shorten } from "cdsma/format.js";
import { Inspector } from "cdsma/inspector.js";
import { MapView } from "cdsma/map.js";
import { Picker } from "cdsma/picker.js";
import { legend } from "cdsma/symbols.js";

let panes = 0;

export class Pane {
  /** Called with the node or link that was picked, or null. By default it inspects. */
  onPick = (target) => this.inspect(target);

  constructor(run, scene, lab = null) {
    this.run = run;
    this.map = new MapView(run.network, scene);
    this.picker = new Picker(
      this.map,
      () => this.run.host,
      (target) => this.onPick(target),
    );
    this.figures = new Figures(run.onPackets, run.movesProcess);
    this.inspector = new Inspector(lab, () => this.#closeInspector());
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
      this.setup,
      html("span", {}, size),
    );
    const escape = (event) =>
      event.key === "Escape" && this.inspector.node && this.#closeInspector();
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
      html("footer", {}, legend(run.onPackets), this.#finder(run.network), this.news),
      this.figures.element,
    );
    addEventListener("keydown", escape);
  }

  show(run, axes) {
    this.run = run;
    const { routing, policy } = run.world ?? run.begin.settings;
    say(
      this.setup,
      `${ROUTINGS[routing] ?? ""}${policy === "cdsma" ? "" : `, ${shorten(String(policy))}`}`,
    );
    const phase = run.phase?.phase;
    say(this.round, run.phase ? `Round ${run.phase.round}` : run.settled ? "Settled" : "");
    for (const [step, item] of this.steps) set(item, { "aria-current": step === phase && "step" });
    say(this.troubles, troubles(run));
    say(this.situation, caption(run));
    this.#fitCaption();
    say(this.news, news(run));
    this.map.show(run);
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
