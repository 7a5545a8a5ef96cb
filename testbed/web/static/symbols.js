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
    svg("rect", { x: -1, y: -1, width: 2, height: 2, rx: 0.4 }),
    svg("path", { d: "M-.5 -.45H.5M-.5 0H.5M-.5 .45H.5" }),
  );

export const SYMBOLS = {
  service: () => server("service"),
  standby: () => server("standby"),
  optimum: () => svg("polygon", { class: "optimum", points: STAR }),
  failure: () => svg("path", { class: "failure", d: "M-.7 -.7L.7 .7M-.7 .7L.7 -.7" }),
};

export function legend(onPackets) {
  const entries = [
    [SYMBOLS.service(), "Service"],
    onPackets ? [SYMBOLS.standby(), "Standby"] : null,
    [SYMBOLS.optimum(), "Best place"],
    [svg("circle", { class: "key-demand", r: 0.9 }), "Demand"],
    [
      svg("path", { class: "key-traffic", d: "M-1 0H1" }),
      onPackets ? "Measured traffic" : "Traffic",
    ],
    [svg("circle", { class: "key-candidate", r: 0.85 }), "Candidate"],
  ];
  const item = ([symbol, text]) =>
    html(
      "li",
      {},
      svg("svg", { viewBox: "-1.25 -1.25 2.5 2.5", "aria-hidden": "true" }, symbol),
      text,
    );
  return html(
    "ul",
    { class: "legend", "aria-label": "Legend" },
    ...entries.filter(Boolean).map(item),
  );
}
