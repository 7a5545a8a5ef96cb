// The replay: one or two recorded runs under one clock.

import { peak } from "cdsma/chart.js";
import { html, say, set, shortcut } from "cdsma/dom.js";
import { clock } from "cdsma/format.js";
import { Pane } from "cdsma/pane.js";
import { newRun } from "cdsma/services.js";

const SPEEDS = [0.5, 1, 2, 4, 16];

/** A recording, and its run as it stood at some moment of the replay. */
class Track {
  #taken = 1;

  constructor({ scene, events, moments, routes }) {
    Object.assign(this, { events, moments, routes, run: newRun(events[0], undefined, routes) });
    this.pane = new Pane(this.run, scene);
    this.whole = newRun(events[0], this.run.network);
    events.slice(1).forEach((event) => this.whole.take(event));
  }

  /** Returns whether the run changed. */
  goTo(moment) {
    const before = this.#taken;
    if (moment < this.moments[this.#taken - 1]) {
      this.run = newRun(this.events[0], this.run.network, this.routes);
      this.#taken = 1;
    }
    while (this.moments[this.#taken] <= moment) this.run.take(this.events[this.#taken++]);
    return this.#taken !== before;
  }
}

/** Charts keep one scale from start to end, and the same one on both sides. */
function sharedAxes(tracks) {
  const runs = tracks.map((track) => track.whole.view(track.pane.service));
  return runs.map((run) => {
    const alike = runs.filter((other) => other.unit === run.unit);
    const highest = (name) => Math.max(...alike.map((other) => peak(other.series[name])));
    const tops = Object.fromEntries(Object.keys(run.series).map((name) => [name, highest(name)]));
    tops.cost = Math.max(tops.cost, tops.fixed);
    const timed = runs.filter((other) => other.onPackets === run.onPackets && other.traced === run.traced);
    const span = Math.max(...timed.map((other) => other.now - (other.readyAt ?? 0)));
    return { start: run.readyAt ?? 0, end: (run.readyAt ?? 0) + span, tops };
  });
}

export function start({ recordings, seconds, stops, service }) {
  const tracks = recordings.map((recording) => new Track(recording));
  let axes;
  let [moment, playing, lastFrame, frame] = [0, false, null, null];

  const slider = html("input", {
    type: "range",
    "aria-label": "Time",
    min: 0,
    max: seconds,
    step: 0.1,
  });
  const time = html("span", { class: "time" });
  const toggle = html("button", { class: "main", onclick: () => play(!playing) });
  const speed = html(
    "select",
    { "aria-label": "Speed" },
    ...SPEEDS.map((value) => html("option", { value, selected: value === 1 }, `${value}×`)),
  );
  const back = () => stepTo(stops.findLast((stop) => stop < moment - (playing ? 0.5 : 0.01)) ?? 0);
  const forward = () => stepTo(stops.find((stop) => stop > moment + 0.01) ?? seconds);

  function goTo(next, redraw = false) {
    moment = Math.max(0, Math.min(seconds, next));
    for (const [index, track] of tracks.entries()) {
      if (track.goTo(moment) || redraw) track.pane.show(track.run, axes[index]);
    }
    slider.value = moment;
    say(time, `${clock(moment)} / ${clock(seconds)}`);
    set(slider, { "aria-valuetext": time.textContent });
  }

  /** Both sides show the same service, if they have it. */
  function choose(name) {
    tracks.forEach((track) => (track.pane.service = name));
    axes = sharedAxes(tracks);
    goTo(moment, true);
  }

  function stepTo(next) {
    play(false);
    goTo(next);
  }

  function play(on) {
    playing = on;
    say(toggle, on ? "Pause" : "Play");
    tracks.forEach((track) => track.pane.map.motion.pause(!on));
    cancelAnimationFrame(frame);
    if (!on) return;
    if (moment >= seconds) goTo(0);
    lastFrame = null;
    frame = requestAnimationFrame(advance);
  }

  function advance(now) {
    // A hidden tab gets no frames, and should not come back to find the replay over.
    goTo(moment + Math.min((now - (lastFrame ?? now)) / 1000, 0.25) * speed.value);
    lastFrame = now;
    if (moment >= seconds) play(false);
    else frame = requestAnimationFrame(advance);
  }

  slider.oninput = () => stepTo(Number(slider.value));
  shortcut([" "], () => play(!playing));
  shortcut(["n", "PageDown"], forward);
  shortcut(["p", "PageUp"], back);
  addEventListener("resize", () => goTo(moment, true));

  const main = document.querySelector("main");
  main.classList.toggle("pair", tracks.length > 1);
  main.append(...tracks.map((track) => track.pane.element));
  const buttons = [
    html("button", { onclick: back }, "Back"),
    html("button", { onclick: forward }, "Next"),
  ];
  main.after(
    html(
      "fieldset",
      { class: "bar", "aria-label": "Replay" },
      html("div", {}, toggle, ...buttons),
      slider,
      time,
      speed,
    ),
  );
  tracks.forEach((track) => (track.pane.onChoose = choose));
  choose(service);
  play(true);
}
