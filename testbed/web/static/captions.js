// What is happening and why, in one line that needs no knowledge of the paper.

import { ROUTINGS, counted, figure, megabytes, percent, shorten } from "cdsma/format.js";
import { ofAll, ofTrace } from "cdsma/summaries.js";

export const STEPS = {
  advertise: "Advertise",
  measure: "Measure",
  subgraph: "Subgraph",
  ping: "Ping",
  decide: "Decide",
  handover: "Hand over",
};

/** The steps that a policy's rounds have. A host that hops asks nobody. */
export function stepsOf(policy) {
  if (policy === "hop") return ["measure", "decide", "handover"];
  return policy === "stay" ? ["advertise", "measure", "decide"] : Object.keys(STEPS);
}

const sentence = (text) => text.replace(/^node /, "Node ");

export function caption(run) {
  const text = situation(run, (id) => run.network.name(id));
  return run.overview ? text : sentence(text);
}

/** What is wrong, for as long as it is. An outage comes first. */
export function troubles({ health, world }) {
  const loss = world?.control_loss;
  const faults = [
    world?.controller_up === false && "The controller is down, so the service cannot move.",
    loss > 0 && `${percent(loss)} of control packets are dropped.`,
  ];
  const unsaved = health.unsaved && "The disk takes no more, so events wait in memory.";
  const all = [health.outage, ...(health.serving ? faults : []), unsaved];
  return shorten(all.filter(Boolean).join(" "), 400);
}

function situation(run, name) {
  if (run.finished?.error) return `The run failed: ${shorten(run.finished.error, 160)}`;
  const started = (run.services ?? [run]).some(({ host }) => host !== null);
  if (!started) return shorten(run.stage ?? "Starting the lab", 160);
  if (!run.health.serving) return "";
  if (run.overview) return ofAll(run, name);
  const host = name(run.host);
  if (run.world?.crashed.has(run.host)) {
    if (run.ownService) return `${host} has crashed. The server there is the only copy.`;
    return run.standby === null
      ? `${host} has crashed, and there is no standby to take over.`
      : `${host} has crashed. The standby at ${name(run.standby)} has a copy of the state.`;
  }
  if (run.world?.converging && !run.finished) {
    return "The routers are finding new routes by OSPF. Requests that meet a dead end are sent again.";
  }
  if (run.phase?.phase === "waiting") {
    const next = run.phase.round === 1 ? "a search" : `round ${run.phase.round}`;
    return `The service is at ${host}. Requests keep flowing while ${next} waits for you.`;
  }
  const resting = !run.phase && !run.arrival;
  if (run.traced && (run.brisk || resting)) return ofTrace(run, name, subject(run));
  if (run.arrival) return arrival(run, run.arrival, host);
  if (run.phase) return step(run, name, host);
  if (run.settled) return verdict(run, name, host);
  if (run.finished) return `The run ended with the service at ${host}.`;
  return `${subject(run)} is at ${host}. Every request has to travel there.`;
}

function subject({ name }) {
  return name == null ? "The service" : shorten(name);
}

function arrival(run, { reason, gap_ms: gap, service }, host) {
  const who = subject({ name: service });
  // Bursts lengthen the pause.
  const pause = gap == null || run.begin.settings.burst ? "" : ` It paused for ${figure(gap)} ms.`;
  return reason === "takeover"
    ? `${who} has fallen back on its standby at ${host}.${pause}`
    : `${who} now runs at ${host}, under the same address.${pause}`;
}

function step(run, name, host) {
  const { phase, nodes } = run.phase;
  switch (phase) {
    case "advertise":
      return `${host} announces, neighbour to neighbour, that it has the service.`;
    case "measure":
      if (run.world?.policy === "hop")
        return `${host} counts the requests that come in on each of its links.`;
      return "Each node counts the requests that pass through it, and tells the host.";
    case "subgraph":
      return candidates(run.world?.policy, host, nodes.length - 1);
    case "ping":
      if (nodes.length < 2) return candidates(run.world?.policy, host, 0);
      return `The candidates ${run.unit === "units" ? "look up" : "ping each other to learn"} how far apart they are.`;
    case "decide":
      return decision(run, name, host);
    default:
      if (run.movesProcess)
        return `${host} sends the server to ${name(nodes[0])}, memory and connections included.`;
      return run.onPackets
        ? `${host} hands the service over to ${name(nodes[0])}, answering requests meanwhile.`
        : `${host} hands the service over to ${name(nodes[0])}.`;
  }
}

function candidates(policy, host, count) {
  if (policy === "stay") return `${host} considers no other node: this policy never moves.`;
  if (count < 1) return `${host} has no other candidate to consider.`;
  if (policy === "lom") return `${host} takes ${counted(count, "nearby node")} as candidates.`;
  if (policy === "patient")
    return `${host} picks ${counted(count, "candidate")}: the busiest nodes, and junctions near it.`;
  if (policy !== "cdsma" && policy !== "verified")
    return `${host} picks ${counted(count, "candidate")}.`;
  return count === 1
    ? `${host} picks the busiest node as a candidate: it lies towards the demand.`
    : `${host} picks the ${count} busiest nodes as candidates: they lie towards the demand.`;
}

function decision(run, name, host) {
  const policy = run.world?.policy;
  if (policy === "stay") return `The service stays at ${host}: this policy never moves.`;
  if (!run.decided) return `${host} works out which candidate is closest to the demand.`;
  const { costs, target, exchange } = run.decided;
  if (exchange) {
    return `It exchanges places with ${shorten(exchange)} at ${name(target)}: that lowers their total cost.`;
  }
  if (run.blockedAt !== null) {
    const instead = target === null ? `stays at ${host}` : `moves to ${name(target)}`;
    return `${name(run.blockedAt)} looks better, but is full. So the service ${instead}.`;
  }
  if (policy === "hop") return hop(run, name, host);
  if (policy === "patient" && run.begin.settings.move_price) {
    return target === null
      ? `No move is expected to repay its price, so the service stays at ${host}.`
      : `${name(target)} is closer to the expected demand, by enough to repay the move's price.`;
  }
  if (target === null) {
    const cheaper = [...costs.values()].some((cost) => cost < costs.get(run.host) * (1 - 1e-9));
    return cheaper
      ? `No new candidate looks clearly closer to the demand, so the service stays at ${host}.`
      : `No candidate looks closer to the demand than ${host}, so the service stays.`;
  }
  const saving = costs.get(run.host) - costs.get(target);
  const reason = `${name(target)} looks closest to the demand`;
  // The paper's estimate sends every request through the subgraph, and some find a shorter way.
  const bound = run.world?.policy === "cdsma" ? "at least " : "";
  return saving >= 0.005
    ? `${reason}: moving there should save ${bound}${figure(saving)} ${run.unit} a request.`
    : `${reason}.`;
}

function hop({ decided: { target }, measured }, name, host) {
  if (target === null) {
    return `No neighbour sends clearly over half of the requests, so the service stays at ${host}.`;
  }
  const load = measured?.load.get(target);
  const share = load ? `${percent(load)} of the requests come` : "Most requests come";
  return `${share} in from ${name(target)}. That is over half, so the service hops there.`;
}

function verdict(run, name, host) {
  const rests = `${subject(run)} rests at ${host}`;
  if (run.health.outage || run.excess === null) return `${rests}.`;
  if (run.excess === 0) return `${rests}. No place in the network is better.`;
  const { optimum } = run.world;
  if (run.whole?.hosted().get(optimum)?.length >= run.slots) {
    return `${rests}. Its best place, ${name(optimum)}, is full.`;
  }
  if (run.excess === Infinity) return `${rests}.`;
  return `${rests}, which costs ${percent(run.excess)} more than the best place, ${name(optimum)}.`;
}

function linkValues(action) {
  const units = { delay: " ms", jitter: " ms", capacity: " Mbit/s", loss: "%", queue: " packets" };
  const none = { capacity: "unlimited capacity", queue: "the usual queue" };
  const describe = (key) =>
    action[key] ? `a ${key} of ${action[key]}${units[key]}` : (none[key] ?? `no ${key}`);
  return Object.keys(units)
    .filter((key) => action[key] != null)
    .map(describe)
    .join(", ");
}

/** What was last done to the lab, or warned of. */
export function news(run) {
  if (!run.news) return "";
  if (run.news.type === "note") return shorten(run.news.text, 200);
  const name = (id) => run.network.name(id);
  if (run.news.type === "placed") return arrival(run, run.news, name(run.news.host));
  if (run.news.type === "carried") {
    const { source, target, bytes, error } = run.news.move;
    return error
      ? `The server goes on at ${name(source)}: ${shorten(error, 160)}`
      : `${megabytes(bytes)} MB crossed the links from ${name(source)} to ${name(target)}`;
  }
  if (run.news.type === "rerouted") {
    const { seconds, delayed } = run.news.reroute;
    return `OSPF converged in ${seconds.toFixed(1)} s, and ${counted(delayed, "request")} had to wait`;
  }
  const { action } = run.news;
  const link = () => `The link from ${name(action.a)} to ${name(action.b)}`;
  const texts = {
    "hot-spot": () => `${name(action.node)} now sends ${percent(action.share)} of all requests`,
    "set-demand": () => `Demand is now ${shorten(action.demand, 40)}`,
    "cut-link": () => `${link()} ${action.silent ? "has failed silently" : "is cut"}`,
    "restore-link": () => `${link()} is back`,
    "set-link": () => `${link()} now has ${linkValues(action)}`,
    "crash-bird": () => `OSPF has crashed at ${name(action.node)}`,
    "restart-bird": () => `OSPF is back${action.node == null ? "" : ` at ${name(action.node)}`}`,
    "crash-node": () => `${name(action.node)} has crashed`,
    "crash-daemon": () => `The daemon at ${name(action.node)} has crashed`,
    "crash-host": () => "The host has crashed",
    "restart-node": () => `${action.node == null ? "Every node" : name(action.node)} is back`,
    "crash-controller": () => "The controller has crashed",
    "restart-controller": () => "The controller is back",
    "restart-switch": () => `The switch at ${name(action.node)} was restarted`,
    "set-routing": () => `Routing: ${ROUTINGS[action.routing]}`,
    "set-policy": () => `Policy: ${shorten(action.policy, 40)}`,
    move: () => `The service was sent to ${name(action.node)} by hand`,
    "drop-control": () => `${percent(action.fraction)} of control packets are dropped`,
  };
  const text = sentence(texts[action.do]?.() ?? "");
  return text && action.service ? `${shorten(action.service)}: ${text}` : text;
}
