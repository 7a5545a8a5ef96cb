// The figures beside the map: cost, the candidates' ranking, latency and answered requests.

import { CarriedCard } from "cdsma/carried.js";
import { Chart } from "cdsma/chart.js";
import { html, say } from "cdsma/dom.js";
import { figure, percent, whole } from "cdsma/format.js";
import { Totals } from "cdsma/totals.js";

const RANKED = 5;
const MOST_MOVES_MARKED = 60;

class Card {
  constructor(kind, title, options) {
    this.title = html("h2", {}, title);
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
        this.title,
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

  /** `roster` is there if the run has several services. */
  constructor({ onPackets, movesProcess, traced }, roster) {
    const ranking = html("section", { class: "card ranking" }, this.title, this.rows);
    Object.assign(this, { ranking, roster, totals: traced ? new Totals() : null });
    const measured = onPackets ? [this.latency.element, this.answered.element] : [];
    const kind = onPackets ? "figures" : "figures modelled";
    this.element = html("aside", { class: kind }, this.cost.element, ranking, ...measured);
    ranking.before(...[this.totals?.element, roster?.element].filter(Boolean));
    this.element.classList.toggle("traced", traced);
    if (movesProcess) {
      this.element.classList.add("process");
      ranking.after(this.carried.element);
    }
  }

  /** `axes` is {start, end, tops}, where `tops` may fix a series' scale. */
  show(run, { start, end, tops = {} }) {
    // A trace's many steps need the chart's whole width, so its axis grows with them.
    if (run.traced) end = Math.min(end, Math.max(run.now, start + (end - start) / 4));
    const axes = (name, timed) => ({ start, end, now: run.now, top: tops[name], timed });
    const { series } = run;
    const marks = run.moveTimes.filter((time) => time > start);
    if (run.traced && marks.length > MOST_MOVES_MARKED) marks.length = 0;
    this.element.classList.toggle("overview", run.overview);
    this.element.classList.toggle("outage", !!run.health.outage);
    this.cost.show(figure(run.cost), `${run.unit} a request`, costRemark(run));
    const inSteps = run.traced && !run.onPackets;
    const write = inSteps ? (steps) => (steps ? `${whole(steps)} steps` : "0") : undefined;
    const costAxes = { ...axes("cost", run.onPackets || inSteps), write };
    const lines = { guide: series.optimum, rival: series.fixed, marks };
    this.cost.chart.draw(series.cost, costAxes, lines);
    this.totals?.show(run);
    if (this.roster) this.roster.element.hidden = !run.overview;
    if (run.overview) this.roster.show(run);
    this.ranking.hidden = run.overview || run.traced;
    this.latency.element.hidden = run.overview && run.traced;
    this.#rank(run);
    if (!run.onPackets) return;
    this.carried.show(run.carried);
    const tick = run.ticks.at(-1);
    const latency = run.ticks.findLast(({ latency_ms }) => latency_ms != null)?.latency_ms;
    // The clients' figures are not kept apart by service.
    this.latency.show(figure(latency), run.whole ? "ms, all services" : "ms");
    say(this.answered.title, run.whole ? "Answered, all" : "Answered");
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
        const full = run.decided?.full?.includes(id) ? " (full)" : "";
        const name = html("span", { class: "who" }, run.network.short(id) + full);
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
  return `${above} the ${run.overview ? "best assignment" : "★ best"}, ${figure(run.best)}`;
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
