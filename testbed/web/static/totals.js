// What a trace has cost so far, beside the best fixed host and the offline optimum.

import { html, say } from "cdsma/dom.js";
import { counted, figure } from "cdsma/format.js";

const ROWS = {
  total: "The mean cost of a request, plus the price of the moves",
  fixed: "Had it stayed at the one node that is best for the whole trace",
  offline: "The least total from the same start, for one who knows the future and pays for moves",
};

export class Totals {
  #title = html("h2");
  #remark = html("p", { class: "value" });
  #rows = Object.entries(ROWS).map(([kind, title]) => {
    const [name, amount] = [html("span", { class: "who" }), html("span", { class: "amount" })];
    const [cost, price] = [html("i"), html("i", { class: "price" })];
    const bar = html("span", { class: "bar" }, cost, price);
    const element = html("li", { class: `of-${kind}`, title }, name, bar, amount);
    return { element, name, amount, cost, price };
  });
  element = html(
    "section",
    { class: "card totals" },
    html("header", {}, this.#title, this.#remark),
    html("ol", {}, ...this.#rows.map(({ element }) => element)),
  );

  show(run) {
    const { cost = null, move_cost: price = 0, moves = 0, fixed, offline } = run.means ?? {};
    const total = cost === null ? null : cost + price;
    // These two are worked out for each service alone, so under slots none may reach them.
    const bound = run.overview && run.slots < Infinity ? "≥ " : "";
    const host = run.fixedHost === null ? null : run.network.short(run.fixedHost);
    const place = host ? `Fixed at ${host}` : `Best fixed host${run.overview ? "s" : ""}`;
    const rows = [
      [run.overview ? "The services" : "The service", total, price, ""],
      [place, fixed, 0, bound],
      ["Offline optimum", offline, 0, bound],
    ];
    const longest = Math.max(total ?? 0, fixed ?? 0, offline ?? 0) || 1;
    say(this.#title, run.means && run.step === null ? "Mean" : "Mean so far");
    say(this.#remark, counted(moves, "move") + (price ? `, which add ${figure(price)}` : ""));
    for (const [index, [name, value, paid, prefix]] of rows.entries()) {
      const row = this.#rows[index];
      say(row.name, name);
      say(row.amount, value == null ? "–" : prefix + figure(value));
      row.cost.style.width = `${(100 * ((value ?? 0) - paid)) / longest}%`;
      row.price.style.width = `${(100 * paid) / longest}%`;
    }
  }
}
