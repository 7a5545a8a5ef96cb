// The live page.

import { Controls } from "cdsma/controls.js";
import { html, say } from "cdsma/dom.js";
import { Lab } from "cdsma/lab.js";
import { Pane } from "cdsma/pane.js";

const SHORTEST_AXIS_SECONDS = 30;
const PROBLEM_MS = 7000;
const CONNECTIONS = {
  connecting: "Connecting to the lab…",
  live: "",
  lost: "The lab cannot be reached. Trying again…",
  ended: "The lab has ended.",
};

export function start({ scene, policies, history_seconds: history }) {
  const main = document.querySelector("main");
  const alert = html("p", { class: "alert", role: "alert" }, CONNECTIONS.connecting);
  document.body.append(alert);
  let [pane, controls, frame, problem, problemTimer] = [null, null, null, "", null];

  function draw() {
    frame = null;
    say(alert, problem || CONNECTIONS[lab.connection]);
    const { run } = lab;
    if (!run) return;
    if (!pane) {
      pane = new Pane(run, scene, lab);
      pane.service = new URLSearchParams(location.search).get("service");
      pane.onChoose = remember;
      controls = new Controls(lab, pane, policies);
      main.append(pane.element);
      main.after(controls.element);
    }
    const start = Math.max(run.readyAt ?? 0, run.now - history);
    pane.show(run, { start, end: Math.max(run.now, start + SHORTEST_AXIS_SECONDS) });
    pane.map.motion.pause(lab.connection !== "live" || run.finished !== null);
    controls.show();
  }

  /** In the address, so that a reload keeps it. */
  function remember(service) {
    const address = new URL(location);
    if (service === null) address.searchParams.delete("service");
    else address.searchParams.set("service", service);
    window.history.replaceState(null, "", address);
    drawSoon();
  }

  function drawSoon() {
    frame ??= requestAnimationFrame(draw);
  }

  function report(text) {
    problem = text;
    clearTimeout(problemTimer);
    if (text) problemTimer = setTimeout(() => report(""), PROBLEM_MS);
    drawSoon();
  }

  const lab = new Lab(drawSoon, report);
  addEventListener("resize", drawSoon);
}
