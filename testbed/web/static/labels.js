// Names on the map. The most important are placed first, and one that finds no room is left out.

import { rem, svg } from "cdsma/dom.js";

// Around a node, in order of preference.
const DIRECTIONS = [0, 4, 6, 2, 7, 5, 1, 3].map((eighth) => (eighth * Math.PI) / 4);
const TAG_DISTANCES = [0.25, 1, 1.9, 3, 4.4];
const MOST_TRIED = 200;

const ruler = document.createElement("canvas").getContext("2d");

function overlap(a, b) {
  const across = Math.min(a.x + a.width, b.x + b.width) - Math.max(a.x, b.x);
  const down = Math.min(a.y + a.height, b.y + b.height) - Math.max(a.y, b.y);
  return across > 0 && down > 0 ? across * down : 0;
}

/** From a box to the rim of a circle. Negative where they overlap. */
function gap({ x, y, width, height }, { at: [cx, cy], radius }) {
  const [dx, dy] = [Math.max(x - cx, 0, cx - x - width), Math.max(y - cy, 0, cy - y - height)];
  return Math.hypot(dx, dy) - radius;
}

/**
 * Elements for `wanted` labels, each {id, text, at, radius, tag, neighbours}. One with a `tag`
 * (its class) is a filled box on a line, which may stand well off. The others are plain names,
 * shown only where they cannot be taken for another dot's. No label covers another label or one
 * of the `marks`. Marks and dots are circles, {at, radius}.
 */
export function drawLabels(wanted, { marks = [], dots = [], viewport, mostNames = 0 }) {
  const room = { marks, dots, viewport, boxes: [], unit: rem() };
  const family = getComputedStyle(document.body).fontFamily;
  const elements = [];
  let names = 0;
  for (const label of wanted.filter(({ at }) => viewport.shows(at)).slice(0, MOST_TRIED)) {
    if (!label.tag && names >= mostNames) continue;
    const size = room.unit * (label.tag === "service" ? 0.95 : label.tag ? 0.85 : 0.8);
    ruler.font = `${label.tag ? 600 : 400} ${size}px ${family}`;
    const width = ruler.measureText(label.text).width + size * (label.tag ? 0.8 : 0.2);
    const box = bestBox(label, width, size * (label.tag ? 1.5 : 1.15), room);
    if (!box) continue;
    room.boxes.push({ x: box.x - 3, y: box.y - 1, width: box.width + 6, height: box.height + 2 });
    names += label.tag ? 0 : 1;
    elements.push(element(label, box, size));
  }
  return elements;
}

function bestBox(label, width, height, room) {
  const { unit, viewport } = room;
  const [x, y] = label.at;
  const isNear = ({ id, at }) =>
    id !== label.id && Math.hypot(at[0] - x, at[1] - y) < width + 9 * unit;
  const [dots, marks] = [room.dots.filter(isNear), room.marks.filter(isNear)];
  let best = null;
  for (const distance of label.tag ? TAG_DISTANCES : [0.1]) {
    for (const [rank, angle] of DIRECTIONS.entries()) {
      const [dx, dy] = [Math.cos(angle), Math.sin(angle)];
      const away = label.radius + distance * unit;
      const anchor = [x + dx * away, y + dy * away];
      const corner = [
        anchor[0] + ((Math.round(dx) - 1) * width) / 2,
        anchor[1] + ((Math.round(dy) - 1) * height) / 2,
      ];
      const box = { x: corner[0], y: corner[1], width, height, anchor };
      const aboveCredit = viewport.shows([box.x + width, box.y + height + 0.75 * unit]);
      if (!viewport.shows(corner) || !aboveCredit) continue;
      if (
        room.boxes.some((other) => overlap(box, other)) ||
        marks.some((mark) => gap(box, mark) < 1)
      )
        continue;
      const touched = dots.filter((dot) => gap(box, dot) < (label.tag ? 0.1 : 0.38) * unit);
      if (!label.tag && touched.length) continue;
      const crowding = touched.reduce(
        (sum, dot) => sum + 0.1 + (8 * dot.radius ** 2) / unit ** 2,
        0,
      );
      const badness = crowding + 0.5 * distance + 0.4 * linksUnder(label, box) + 0.02 * rank;
      if (!best || badness < best.badness) best = { ...box, badness };
    }
  }
  return best;
}

/** How many of the node's own links run under a box, up to three. */
function linksUnder({ at: [x, y], neighbours = [] }, box) {
  const reach = Math.hypot(box.x + box.width / 2 - x, box.y + box.height / 2 - y);
  const crosses = ([nx, ny]) =>
    [0.6, 1, 1.4].some((stretch) => {
      const part = Math.min(1, (stretch * reach) / Math.hypot(nx - x, ny - y));
      return gap(box, { at: [x + (nx - x) * part, y + (ny - y) * part], radius: 3 }) < 0;
    });
  return Math.min(3, neighbours.filter(crosses).length);
}

function element({ id, text, tag, at, radius }, { x, y, width, height, anchor }, size) {
  const group = svg("g", { class: tag ? `tag for-${tag}` : "name", "data-label": id });
  if (tag) {
    const length = Math.hypot(anchor[0] - at[0], anchor[1] - at[1]);
    const along = (distance) =>
      at.map((value, axis) => value + ((anchor[axis] - value) * distance) / length);
    group.append(svg("path", { d: `M${along(radius)}L${along(length + 3)}` }));
  }
  group.append(
    svg("rect", { x, y, width, height, rx: 0.3 * size }),
    svg("text", { x: x + width / 2, y: y + height / 2 + 0.35 * size, "font-size": size }, text),
  );
  return group;
}
