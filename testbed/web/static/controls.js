// The presenter's controls. They show what the lab reports, not what was last asked of it.

import { choice, html, say, set, shortcut } from "cdsma/dom.js";
import { ROUTINGS, shorten } from "cdsma/format.js";

const TOOLS = { inspect: "Inspect", "hot-spot": "Hot spot", cut: "Cut link" };

export class Controls {
  constructor(lab, pane, policies) {
    this.lab = lab;
    this.pane = pane;
    this.crash = html(
      "button",
      { onclick: () => pane.run.overview || lab.act({ do: "crash-host", ...pane.run.named }) },
      "Crash host",
    );
    const tools = choice("A click on the map", TOOLS, (tool) => this.#use(tool, pane));
    tools.show("inspect");
    this.hotSpot = tools.element.querySelector("[value=hot-spot]").parentElement;
    const routings = { sp: ROUTINGS.sp, ecmp: ROUTINGS.ecmp };
    this.routing = choice("Routing", routings, (routing) =>
      lab.act({ do: "set-routing", routing }),
    );
    this.policy = html(
      "select",
      {
        "aria-label": "Policy",
        onchange: () => lab.act({ do: "set-policy", policy: this.policy.value }),
      },
      ...policies.map((policy) => html("option", { value: policy }, shorten(policy, 16))),
    );
    this.step = html("input", {
      type: "checkbox",
      onchange: () => lab.act({ do: "step-mode", on: this.step.checked }),
    });
    this.next = html("button", { class: "main", onclick: () => this.#advance() });
    const restore = {
      title: "Bring back links, nodes, the controller and the first demand",
      onclick: () => this.#restore(),
    };
    this.element = html(
      "fieldset",
      { class: "bar", "aria-label": "Controls" },
      html("div", {}, html("span", { class: "hint" }, "Click to"), tools.element),
      html(
        "div",
        {},
        this.crash,
        html("button", restore, "Restore all"),
      ),
      this.routing.element,
      html("label", {}, html("span", { class: "hint" }, "Policy"), this.policy),
      html("div", {}, html("label", {}, this.step, "Step"), this.next),
    );
    // Page Down is what a presenter's remote sends.
    shortcut(["n", "PageDown"], () => this.#advance());
  }

  show() {
    const { connection, pending, refusals } = this.lab;
    const { run } = this.pane;
    set(this.crash, {
      "aria-disabled": run.overview && "true",
      title: run.overview && "Pick a service first",
    });
    this.element.disabled = connection !== "live" || run.finished !== null;
    this.hotSpot.hidden = run.ownService;
    const waiting = run.phase?.phase === "waiting";
    say(this.next, waiting || (run.phase && run.world?.step) ? "Next round" : "Search now");
    // Not `disabled`, which would take the keyboard's focus away in every round.
    set(this.next, { "aria-disabled": run.phase !== null && !waiting && "true" });
    // The answer to an action can overtake its event, so a choice stands until there is news of it.
    if (pending || !run.world || (run.world === this.world && refusals === this.refusals)) return;
    Object.assign(this, { world: run.world, refusals });
    this.routing.show(run.world.routing);
    this.step.checked = run.world.step;
    const { policy } = run.world;
    if (![...this.policy.options].some(({ value }) => value === policy)) {
      this.policy.append(html("option", { value: policy, disabled: true }, shorten(policy, 16)));
    }
    if (this.policy.value !== policy) this.policy.value = policy;
  }

  #use(tool, pane) {
    pane.picker.wantsLinks = tool === "cut";
    pane.picker.onService = tool === "inspect" ? pane.choose : null;
    pane.onPick = (target) => {
      if (target?.a !== undefined) this.lab.toggleLink(target);
      else if (target && tool === "hot-spot")
        this.lab.act({ do: "hot-spot", node: target.id, ...pane.run.named });
      else pane.inspect(target);
    };
  }

  #advance() {
    const { phase, named } = this.pane.run;
    if (this.element.disabled) return;
    if (phase === null) this.lab.act({ do: "search", ...named });
    else if (phase.phase === "waiting") this.lab.act({ do: "next-round", ...named });
  }

  #restore() {
    const { world, begin, ownService, traced } = this.pane.run;
    this.lab.act(
      ...(world.crashed.size ? [{ do: "restart-node" }] : []),
      ...(world.birds_down.length ? [{ do: "restart-bird" }] : []),
      ...world.links_down.map(([a, b]) => ({ do: "restore-link", a, b })),
      ...(world.controller_up ? [] : [{ do: "restart-controller" }]),
      ...(ownService || traced ? [] : [{ do: "set-demand", demand: begin.settings.demand }]),
    );
  }
}
