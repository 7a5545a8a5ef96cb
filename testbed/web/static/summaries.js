// Captions for what is more than one search: several services at once, and a trace.

import { counted, percent, shorten, whole } from "cdsma/format.js";

const TOGETHER = {
  waiting: "Requests keep flowing while the next round waits for you.",
  advertise: "Each host announces its service.",
  measure: "The requests of each service are counted apart.",
  subgraph: "Each host picks its candidates.",
  ping: "The candidates learn how far apart they are.",
  decide: "Each host looks for a place closer to its own demand.",
  handover: "A hand-over is under way.",
};

/** `name` gives what a sentence calls a node. */
export function ofAll(run, name) {
  const all = run.services.length;
  const event = mostTelling(run, name);
  if (run.traced) return `${when(run)} ${event ?? followed(run)}`;
  const searching = run.searching.length;
  if (searching) {
    const count = searching === all ? `All ${all}` : `${searching} of ${all}`;
    const verb = searching === 1 ? "is" : "are";
    return event ?? `${count} services ${verb} searching. ${TOGETHER[run.phase.phase]}`;
  }
  if (!run.services.some((each) => each.settled) && !run.finished) {
    const room = run.slots < Infinity ? ` A node has room for ${whole(run.slots)}.` : "";
    return event ?? `${all} services share the network, each with its own users.${room}`;
  }
  const rest = `The ${all} services rest on ${counted(run.hosted().size, "node")}`;
  if (run.health.outage || run.excess === null || run.excess === Infinity) return `${rest}.`;
  return run.excess === 0
    ? `${rest}. No assignment is better.`
    : `${rest}, which costs ${percent(run.excess)} more than the best assignment.`;
}

/** An exchange if there is one, or else a move. */
function mostTelling({ services, traced }, name) {
  const leaving = services.filter((run) => run.target !== null);
  const swapping = leaving.find((run) => run.decided.exchange);
  if (swapping) {
    const both = `${shorten(swapping.name)} and ${shorten(swapping.decided.exchange)}`;
    return `${both} exchange places: that lowers their total cost.`;
  }
  const others = (runs, one, many) =>
    runs[1] ? ` ${counted(runs.length - 1, "other")} ${runs[2] ? many : one} too.` : "";
  if (leaving.length) {
    const run = leaving.find((each) => each.blockedAt !== null) ?? leaving[0];
    const full = run.blockedAt;
    const why = full === null ? "closer to its users" : `since ${name(full)} has no room`;
    const rest = others(leaving, "wants to move", "want to move"); // a slot may yet be refused
    return `${shorten(run.name)} heads for ${name(run.target)}, ${why}.${rest}`;
  }
  const arrived = services.filter((run) => run.arrival && (run.phase || traced));
  if (!arrived.length) return null;
  const [run] = arrived;
  const rest = others(arrived, "has moved", "have moved");
  return `${shorten(run.name)} now runs at ${name(run.host)}.${rest}`;
}

/** One service while a trace plays, when its rounds are too quick to read. */
export function ofTrace(run, name, subject) {
  const host = name(run.host);
  if (run.step === null) return `${when(run)} ${followed(run)}`;
  const users = Object.keys(run.world.users ?? {}).length;
  const lead = users === 0 ? "the demand" : users === 1 ? "its user" : "its users";
  const say = (text) => `${when(run)} ${subject} ${text}.`;
  if (run.target !== null) return say(`follows ${lead} to ${name(run.target)}`);
  if (run.arrival) return say(`has followed ${lead} to ${host}`);
  if (!run.share) return `${when(run)} Nobody sends a request.`;
  if (run.excess === 0) return say(`is at ${host}, the best place for ${lead}`);
  if (run.excess === null) return say(`is at ${host}`);
  const best = name(run.world.optimum);
  if (run.world.policy === "stay") return say(`never leaves ${host}. ${best} is best now`);
  if (run.world.policy === "patient" && run.begin.settings.move_price) {
    return say(`waits at ${host} until a move will repay its price. ${best} is best now`);
  }
  return say(`is at ${host}. The best place for ${lead} is now ${best}`);
}

function when(run) {
  if (run.step === null) return run.means ? "The trace is over." : "A trace is about to play.";
  const time = run.world.trace_time;
  const named = time === String(run.step) ? "" : ` (${shorten(time, 24)})`;
  return `Step ${whole(run.step + 1)} of ${whole(run.begin.settings.steps)}${named}.`;
}

/** How it compares with the best fixed host, at the end. */
function followed(run) {
  if (run.step !== null) return `Each of the ${run.services.length} services has its own users.`;
  const { cost, move_cost: price, moves, fixed } = run.means ?? {};
  if (!fixed) return "";
  const saved = 1 - (cost + price) / fixed;
  const place = run.overview ? "the best fixed hosts" : "the best fixed host";
  const size = `${percent(Math.abs(saved))} ${saved > 0 ? "less" : "more"} than`;
  const compared = Math.abs(saved) < 1e-6 ? "the same as" : size;
  const room = run.overview && run.slots < Infinity ? ", were there room" : "";
  return `With ${counted(moves, "move")}, it cost ${compared} ${place}${room}.`;
}
