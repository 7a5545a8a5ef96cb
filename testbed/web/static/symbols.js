// The map's symbols, centred on the origin and one unit in radius. Each role has a shape of its
// own, so that none is told by colour alone.

import { html, svg } from "cdsma/dom.js";

const STAR = Array.from({ length: 10 }, (_, corner) => {
  const [radius, angle] = [corner % 2 ? 0.52 : 1.15, (corner * Math.PI) / 5];
  return `${radius * Math.sin(angle)},${-radius * Math.cos(angle)}`;
}).join(" ");

const server = (role) =>
  svg(
    "g",
    { class: role },
    square(),
    svg("path", { d: "M-.5 -.45H.5M-.5 0H.5M-.5 .45H.5" }),
  );

const square = (x = -1, y = -1) => svg("rect", { x, y, width: 2, height: 2, rx: 0.4 });

/** The class that gives a service its colour. */
export const tint = (number) => `tint-${(number - 1) % 8}`;

export const SYMBOLS = {
  numbered: (number) =>
    svg("g", { class: "numbered" }, square(), svg("text", { y: 0.46 }, String(number))),
  pile: (count) =>
    svg(
      "g",
      { class: "numbered pile" },
      square(-0.7, -1.3),
      square(),
      svg("text", { y: 0.38, textLength: count > 9 ? 1.75 : null }, `×${count}`),
    ),
  full: (width = 2.2, height = 2.2) =>
    svg("rect", { class: "full", x: -width / 2, y: -height / 2, width, height, rx: 0.6 }),
  user: () =>
    svg(
      "g",
      { class: "user" },
      svg("path", { d: "M-.85 1a.85 .95 0 0 1 1.7 0z" }),
      svg("circle", { cy: -0.5, r: 0.48 }),
    ),
  fixed: () => svg("path", { class: "fixed", d: "M0 -1L1 0L0 1L-1 0z" }),
  service: () => server("service"),
  standby: () => server("standby"),
  optimum: () => svg("polygon", { class: "optimum", points: STAR }),
  failure: () => svg("path", { class: "failure", d: "M-.7 -.7L.7 .7M-.7 .7L.7 -.7" }),
};

/** The items of the legend. `users` is whether any are drawn. */
export function legend(run, users) {
  const { onPackets, overview, traced } = run;
  const entries = [
    overview ? [SYMBOLS.numbered(1), "Service"] : [SYMBOLS.service(), "Service"],
    onPackets && !overview && [SYMBOLS.standby(), "Standby"],
    run.slots < Infinity && (overview || run.whole) && [SYMBOLS.full(), "Full node"],
    !overview && [SYMBOLS.optimum(), "Best place"],
    traced && !overview && [SYMBOLS.fixed(), "Best fixed host"],
    users && [SYMBOLS.user(), "User"],
    !users && [svg("circle", { class: "key-demand", r: 0.9 }), "Demand"],
    [
      svg("path", { class: "key-traffic", d: "M-1 0H1" }),
      onPackets ? "Measured traffic" : "Traffic",
    ],
    !overview && !traced && [svg("circle", { class: "key-candidate", r: 0.85 }), "Candidate"],
  ];
  const item = ([symbol, text]) =>
    html(
      "li",
      {},
      svg("svg", { viewBox: "-1.25 -1.25 2.5 2.5", "aria-hidden": "true" }, symbol),
      text,
    );
  return entries.filter(Boolean).map(item);
}
