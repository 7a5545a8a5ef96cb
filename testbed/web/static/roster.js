// The list of services beside the map. A click on one shows it in full.

import { STEPS } from "cdsma/captions.js";
import { html, say, set } from "cdsma/dom.js";
import { counted, figure, shorten } from "cdsma/format.js";
import { tint } from "cdsma/symbols.js";

/** More become a grid of numbers. */
const MOST_ROWS = 10;

export class Roster {
  #remark = html("p", { class: "value" });

  constructor(names, onChoose) {
    this.rows = names.map((name, index) => {
      const [host, state, cost] = ["who", "state", "amount"].map((kind) =>
        html("span", { class: kind }),
      );
      const button = html(
        "button",
        { class: tint(index + 1), onclick: () => onChoose(name) },
        html("i", {}, String(index + 1)),
        html("span", { class: "who" }, shorten(name, 40)),
        host,
        state,
        cost,
      );
      return { button, host, state, cost };
    });
    this.element = html(
      "section",
      { class: names.length > MOST_ROWS ? "card roster many" : "card roster" },
      html("header", {}, html("h2", {}, "Pick a service"), this.#remark),
      html("div", {}, ...this.rows.map(({ button }) => button)),
    );
  }

  show(whole) {
    say(this.#remark, counted(whole.moves, "move"));
    for (const [index, run] of whole.services.entries()) {
      const { button, host, state, cost } = this.rows[index];
      say(host, run.host === null ? "" : run.network.short(run.host));
      say(state, stateOf(run));
      say(cost, figure(run.cost));
      const title = `${shorten(run.name, 80)} at ${host.textContent}, cost ${cost.textContent}`;
      const kind = !run.health.serving ? "down" : run.phase && !run.brisk ? "searching" : null;
      set(button, { title, "aria-label": title, "data-state": kind });
    }
  }
}

function stateOf(run) {
  if (!run.health.serving) return "down";
  if (run.target !== null) {
    return `${run.decided.exchange ? "⇄" : "→"} ${run.network.short(run.target)}`;
  }
  if (run.arrival) return "moved";
  if (run.phase && !run.brisk) return STEPS[run.phase.phase]?.toLowerCase() ?? "waiting";
  if (run.excess === 0) return "★ best";
  return run.blockedAt === null ? "" : `${run.network.short(run.blockedAt)} full`;
}
