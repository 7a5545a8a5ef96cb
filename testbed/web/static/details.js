// What a lab reports of one node, laid out for an audience.

import { html } from "cdsma/dom.js";
import { counted, figure, whole } from "cdsma/format.js";

export const pairs = (rows) =>
  rows.flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]);

const write = (value) =>
  Number.isInteger(value)
    ? whole(value)
    : typeof value === "number"
      ? figure(value)
      : String(value);

const COUNTERS = {
  sent: "Requests sent",
  answered: "Requests answered",
  retries: "Retries",
  own: "Metered: its own",
  delivered: "Metered: delivered here",
};

export function counters(all, daemon, network) {
  const inner = (group, key) =>
    group === "forwarded"
      ? `Metered: forwarded to ${network.short(key)}`
      : `${group}: ${key}`.replaceAll("_", " ");
  const rows = Object.entries(all).flatMap(([name, value]) =>
    value !== null && typeof value === "object"
      ? Object.entries(value).map(([key, count]) => [inner(name, key), write(count)])
      : [[COUNTERS[name] ?? name, write(value)]],
  );
  return pairs(rows.length ? rows : [[`The daemon is ${daemon ?? "down"}`, ""]]);
}

/** A line of `ovs-ofctl dump-flows`, as its match, its actions and its use. */
export function rule(line) {
  const parts = /table=(\d+), n_packets=(\d+),.* (\S+) actions=(.*)/.exec(line);
  if (!parts) return html("li", {}, line);
  const [, table, packets, match, actions] = parts;
  return html(
    "li",
    {},
    html("small", {}, `table ${table}, ${counted(Number(packets), "packet")}`),
    html("div", {}, match.replaceAll(",", " ")),
    ...actions.split(",").map((action) => html("b", {}, action)),
  );
}

export const route = (line) => html("li", {}, line);
