// A small chart of one quantity over time. Its value axis starts at zero.

import { html, rem, svg } from "cdsma/dom.js";
import { clock } from "cdsma/format.js";

/** The next round number at or above `value`. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10].find((step) => step * power >= value);
}

/** The highest value worth making room for. A rare spike, as at a crash, would flatten the rest. */
export function peak(points) {
  const values = points.map(([, value]) => value ?? 0).sort((a, b) => a - b);
  const usual = values[Math.floor(0.9 * values.length)];
  return Math.min(values.at(-1) ?? 0, 2.5 * usual || Infinity);
}

/** The points from `start` on, and the one before, which says what the value was at `start`. */
function since(points, start) {
  const first = points.findIndex(([time]) => time > start);
  return points.slice(first < 0 ? -1 : Math.max(first - 1, 0));
}

export class Chart {
  element = html("div", { class: "chart", "aria-hidden": "true" });
  #last = null;

  /** With `steps`, a value holds until the next. `suffix` follows the axis's top value. */
  constructor({ steps = false, suffix = "" } = {}) {
    this.steps = steps;
    this.suffix = suffix;
    new ResizeObserver(() => this.#last && this.draw(...this.#last)).observe(this.element);
  }

  /**
   * `axes` is {start, end, now, top, timed, write}. With no `top`, it fits what is in view.
   * `write` gives the words for a time.
   */
  draw(points, axes, { guide = [], rival = [], marks = [] } = {}) {
    this.#last = [points, axes, { guide, rival, marks }];
    const { clientWidth: width, clientHeight: height } = this.element;
    const { start, end, now, timed, write = clock } = axes;
    const unit = rem();
    const shown = since(points, start);
    const highest = axes.top ?? Math.max(peak(shown), peak(since(rival, start)));
    const top = highest > 0 ? roundUp(highest) : 1;
    const [left, ceiling, floor] = [2.5 * unit, 0.55 * unit, height - (timed ? 1 : 0.45) * unit];
    const right = width - 0.3 * unit;
    const x = (time) =>
      left + ((Math.max(time, start) - start) / (end - start || 1)) * (right - left);
    const y = (value) => floor - (Math.min(value, top) / top) * (floor - ceiling);
    const text = (tx, ty, anchor, words) =>
      svg("text", { x: tx, y: ty, "text-anchor": anchor }, words);
    const stretches = (series) =>
      this.#stretches(series, now).map((run) => run.map(([t, v]) => [x(t), y(v)]));
    const outline = (runs) => runs.map((run) => `M${run.join("L")}`).join("");
    const line = stretches(shown);
    const area = line.map((run) => [[run[0][0], floor], ...run, [run.at(-1)[0], floor]]);
    const tip = line.at(-1)?.at(-1);
    const picture = svg(
      "svg",
      {},
      svg("path", { class: "grid", d: `M${left} ${ceiling}H${right}M${left} ${floor}H${right}` }),
      text(
        left - 0.3 * unit,
        ceiling + 0.25 * unit,
        "end",
        `${top >= 1000 ? `${top / 1000}k` : +top.toPrecision(2)}${this.suffix}`,
      ),
      text(left - 0.3 * unit, floor + 0.25 * unit, "end", "0"),
      timed ? text(left, height - 1, "start", write(start)) : null,
      timed ? text(right, height - 1, "end", write(end)) : null,
      svg("path", { class: "area", d: outline(area) }),
      svg("path", {
        class: "marks",
        d: marks.map((time) => (time > start ? `M${x(time)} ${ceiling}V${floor}` : "")).join(""),
      }),
      svg("path", { class: "rival", d: outline(stretches(since(rival, start))) }),
      svg("path", { class: "line", d: outline(line) }),
      svg("path", { class: "guide", d: outline(stretches(since(guide, start))) }),
      tip ? svg("circle", { cx: tip[0], cy: tip[1], r: 0.22 * unit }) : null,
    );
    this.element.replaceChildren(picture);
  }

  /** Unbroken runs of points. An unknown value leaves a gap. */
  #stretches(points, now) {
    const runs = [[]];
    for (const [index, [time, value]] of points.entries()) {
      if (value == null) runs.push([]);
      else {
        runs.at(-1).push([time, value]);
        if (this.steps) runs.at(-1).push([points[index + 1]?.[0] ?? now, value]);
      }
    }
    return runs.filter((run) => run.length > 0);
  }
}
