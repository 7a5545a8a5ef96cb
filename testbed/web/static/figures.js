// The figures beside the map: cost, the candidates' ranking, latency and answered requests.

import { CarriedCard } from "cdsma/carried.js";
import { Chart } from "cdsma/chart.js";
import { html, say } from "cdsma/dom.js";
import { figure, percent, whole } from "cdsma/format.js";

const RANKED = 5;

class Card {
  constructor(kind, title, options) {
    this.value = html("b");
    this.unit = html("span");
    this.remark = html("p", { class: "remark" });
    this.chart = new Chart(options);
    this.element = html(
      "section",
      { class: `card ${kind}` },
      html(
        "header",
        {},
        html("h2", {}, title),
        html("p", { class: "value" }, this.value, " ", this.unit),
      ),
      this.remark,
      this.chart.element,
    );
  }

  show(value, unit, remark = "") {
    say(this.value, value);
    say(this.unit, unit);
    say(this.remark, remark);
  }
}

export class Figures {
  cost = new Card("cost", "Cost", { steps: true });
  latency = new Card("latency", "Latency");
  answered = new Card("answered", "Answered", { suffix: "/s" });
  carried = new CarriedCard();
  title = html("h2");
  rows = html("ol");

  constructor(onPackets, movesProcess) {
    const ranking = html("section", { class: "card ranking" }, this.title, this.rows);
    const measured = onPackets ? [this.latency.element, this.answered.element] : [];
    const kind = onPackets ? "figures" : "figures modelled";
    this.element = html("aside", { class: kind }, this.cost.element, ranking, ...measured);
    if (movesProcess) {
      this.element.classList.add("process");
      ranking.after(this.carried.element);
    }
  }

  /** `axes` is {start, end, tops}, where `tops` may fix a series' scale. */
  show(run, { start, end, tops = {} }) {
    const axes = (name, timed) => ({ start, end, now: run.now, top: tops[name], timed });
    const { series, moveTimes: marks } = run;
    this.element.classList.toggle("outage", !!run.health.outage);
    this.cost.show(figure(run.cost), `${run.unit} a request`, costRemark(run));
    this.cost.chart.draw(series.cost, axes("cost", run.onPackets), {
      guide: series.optimum,
      marks,
    });
    this.#rank(run);
    if (!run.onPackets) return;
    this.carried.show(run.carried);
    const tick = run.ticks.at(-1);
    const latency = run.ticks.findLast(({ latency_ms }) => latency_ms != null)?.latency_ms;
    this.latency.show(figure(latency), "ms");
    this.latency.chart.draw(series.latency, axes("latency"), { marks });
    const audited = run.ownService ? null : run.finished?.result?.requests;
    const { sent = 0, answered = 0, lost } = audited ?? tick ?? {};
    const rest = lost === undefined ? "" : `, ${whole(lost)} lost`;
    this.answered.show(whole(answered), `of ${whole(sent)}${rest}`, servedRemark(run.health));
    this.answered.chart.draw(series.answered, axes("answered"), { marks });
  }

  #rank(run) {
    const { title, entries, write } = ranking(run);
    const host = run.decided?.host ?? run.measured?.host;
    const rows = entries.slice(0, RANKED);
    // The host is what the others are compared with, so it is always shown.
    const own = entries.find(([id]) => id === host);
    if (own && !rows.includes(own)) rows[RANKED - 1] = own;
    const longest = Math.max(...rows.map(([, value]) => value));
    say(this.title, title);
    this.rows.replaceChildren(
      ...rows.map(([id, value]) => {
        const bar = html("i");
        bar.style.width = `${(100 * value) / (longest || 1)}%`;
        const kind = id === host ? "host" : id === run.decided?.target ? "chosen" : null;
        const name = html("span", { class: "who" }, run.network.short(id));
        return html(
          "li",
          { class: kind },
          name,
          html("span", { class: "bar" }, bar),
          html("span", {}, write(value)),
        );
      }),
    );
  }
}

function servedRemark({ served }) {
  if (served === null || served === 1) return "";
  return `${served > 0.99 ? "over 99%" : percent(served)} of the demand is served`;
}

function costRemark(run) {
  if (!run.health.serving) return "nobody is served";
  if (run.health.outage) return "only for those that reach it";
  if (run.excess === null) return "";
  if (run.excess === 0) return "★ the lowest possible";
  const above = run.excess === Infinity ? "above" : `${percent(run.excess)} above`;
  return `${above} the ★ best, ${figure(run.world.optimal_cost)}`;
}

function ranking({ decided, measured }) {
  if (decided) {
    const entries = [...decided.costs].sort((a, b) => a[1] - b[1]);
    return { title: "The host's scores, lowest wins", entries, write: figure };
  }
  const members = measured?.members && new Set(measured.members);
  const loads = [...(measured?.load ?? [])].filter(([id]) => members?.has(id) ?? true);
  return {
    title: "Requests passing through",
    entries: loads.sort((a, b) => b[1] - a[1]),
    write: percent,
  };
}
