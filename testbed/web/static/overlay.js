// What a round adds to the map: the candidates, the messages under way and the arrows of moves.

import { svg } from "cdsma/dom.js";

const MOST_PINGING = 9;

/** The candidates that matter most, first. */
export function rankedMembers(run) {
  const cost = (id) => run.decided.costs.get(id) ?? Number.MAX_VALUE;
  const load = (id) => run.measured?.load.get(id) ?? 0;
  return [...run.members].sort((a, b) => (run.decided ? cost(a) - cost(b) : load(b) - load(a)));
}

/** Messages for `Motion`, which illustrate the phase. */
export function messages(run, at) {
  if (run.overview || run.brisk) return [];
  if (run.phase?.phase === "advertise") return flood(run, at);
  return pingPairs(run).flatMap(([a, b]) => [
    { from: at(a), to: at(b), start: 0, end: 0.5 },
    { from: at(b), to: at(a), start: 0.5, end: 1 },
  ]);
}

function flood(run, at) {
  const down = run.world?.unusable ?? new Set();
  const hops = run.network.hopsFrom(run.phase.host, down);
  const waves = Math.max(...hops.values(), 1);
  return run.network.links.flatMap((link) => {
    const [near, far] = hops.get(link.a) < hops.get(link.b) ? [link.a, link.b] : [link.b, link.a];
    if (down.has(link) || !(hops.get(near) < hops.get(far))) return [];
    return [
      { from: at(near), to: at(far), start: hops.get(near) / waves, end: hops.get(far) / waves },
    ];
  });
}

function pingPairs(run) {
  if (run.phase?.phase !== "ping" || run.brisk) return [];
  const members = rankedMembers(run).slice(0, MOST_PINGING);
  return members.flatMap((a, index) => members.slice(index + 1).map((b) => [a, b]));
}

/** The elements, and small circles along the last arrow, which labels should leave clear. */
export function drawRound(run, at, radius, unit) {
  const pings = pingPairs(run).map(([a, b]) =>
    svg("path", { class: "ping", d: `M${at(a)}L${at(b)}` }),
  );
  const rings = run.members.map((id) => {
    const [cx, cy] = at(id);
    const chosen = id === run.decided?.target;
    return svg("circle", { class: chosen ? "ring chosen" : "ring", cx, cy, r: radius(id) });
  });
  const arrowTo = (a, b, kind) => arrow(at(a), at(b), radius(a), radius(b), unit, kind);
  const moves = run.trail.slice(1).map((id, index) => arrowTo(run.trail[index], id, "move"));
  const { target } = run;
  if (target != null) moves.push(arrowTo(run.host, target, "move planned"));
  if (target != null && run.decided.exchange) moves.push(arrowTo(target, run.host, "move planned"));
  const elements = [...pings, ...rings, ...moves.filter(Boolean).map(({ element }) => element)];
  return { elements, keepClear: moves.at(-1)?.spots ?? [] };
}

/** A bowed arrow, which cannot be taken for a link. */
export function arrow(from, to, startGap, endGap, unit, kind) {
  const [dx, dy] = [to[0] - from[0], to[1] - from[1]];
  const length = Math.hypot(dx, dy);
  if (length < startGap + endGap) return null;
  const bow = Math.max(0.25, (2 * unit) / length);
  const bend = [(from[0] + to[0]) / 2 + dy * bow, (from[1] + to[1]) / 2 - dx * bow];
  const towardsBend = ([x, y], distance) => {
    const part = distance / Math.hypot(bend[0] - x, bend[1] - y);
    return [x + (bend[0] - x) * part, y + (bend[1] - y) * part];
  };
  const [tip, neck] = [towardsBend(to, endGap), towardsBend(to, endGap + 0.7 * unit)];
  const [sx, sy] = [(tip[1] - neck[1]) / 2, (neck[0] - tip[0]) / 2];
  const d = `M${towardsBend(from, startGap)}Q${bend} ${neck}`;
  const head = `${tip} ${neck[0] + sx},${neck[1] + sy} ${neck[0] - sx},${neck[1] - sy}`;
  const along = (t) =>
    from.map(
      (start, axis) => (1 - t) ** 2 * start + 2 * t * (1 - t) * bend[axis] + t ** 2 * to[axis],
    );
  const spots = [0.2, 0.35, 0.5, 0.65, 0.8].map((t) => ({ at: along(t), radius: 0.3 * unit }));
  const element = svg(
    "g",
    { class: kind },
    svg("path", { class: "halo", d }),
    svg("path", { d }),
    svg("polygon", { points: head }),
  );
  return { element, spots };
}
