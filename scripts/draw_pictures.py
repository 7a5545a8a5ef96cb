"""Draw the pictures of docs/how-it-works.md. The round's numbers are those of a real search.

scripts/python scripts/draw_pictures.py
"""

from pathlib import Path

import cdsma
import topologies
from traffic_gen.demand import make_demand

ROOT = Path(__file__).resolve().parents[1]
INK, FAINT, BLUE, ORANGE = "#1f2933", "#b8c2cc", "#1d63b8", "#c2570c"
PLACES = {"A": (0, 1), "B": (1, 1), "C": (2, 0), "D": (2, 2), "E": (3, 1), "F": (4, 0), "G": (4, 2)}


def worked_example():
    """The map, its demand, and the tutorial's first search."""
    graph = topologies.load(str(ROOT / "examples/seven.csv"))
    demand = make_demand(str(ROOT / "examples/seven-demand.csv"), graph, seed=1)
    return graph, demand, cdsma.search(graph, "A", demand, routing="sp", size=3)


def svg(width, height, parts):
    heads = "".join(
        f'<marker id="to{colour[1:]}" viewBox="0 0 8 8" refX="7" refY="4" markerWidth="11" '
        f'markerHeight="11" markerUnits="userSpaceOnUse" orient="auto">'
        f'<path d="M0 0L8 4L0 8z" fill="{colour}"/></marker>'
        for colour in (INK, BLUE, ORANGE)
    )
    start = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="14">'
        f'<defs>{heads}</defs><rect width="100%" height="100%" fill="white"/>'
    )
    return "\n".join([start, *parts, "</svg>"]) + "\n"


def text(x, y, words, colour=INK, anchor="middle", bold=False):
    weight = ' font-weight="bold"' if bold else ""
    return (
        f'<text x="{x:g}" y="{y:g}" fill="{colour}" text-anchor="{anchor}"{weight}>{words}</text>'
    )


def line(start, end, colour, *, arrow=False, width=1.5, short=0):
    (x1, y1), (x2, y2) = start, end
    cut = short / abs(complex(x2 - x1, y2 - y1))
    head = f' marker-end="url(#to{colour[1:]})"' if arrow else ""
    return (
        f'<path d="M{x1:g} {y1:g}L{x2 - cut * (x2 - x1):.0f} {y2 - cut * (y2 - y1):.0f}" '
        f'stroke="{colour}" stroke-width="{width}"{head}/>'
    )


def panel(number, title, graph, values, *, arrows=(), members=(), chosen=None):
    left, top = 20 + 410 * (number % 2), 26 + 225 * (number // 2)
    at = {node: (left + 25 + 78 * x, top + 58 + 45 * y) for node, (x, y) in PLACES.items()}
    yield text(left, top, f"{number + 1}. {title}", anchor="start", bold=True)
    yield from (line(at[a], at[b], FAINT) for a, b in graph.edges)
    yield from (line(at[a], at[b], INK, arrow=True, short=16) for a, b in arrows)
    for node, (x, y) in at.items():
        fill = ORANGE if node == chosen else BLUE if node in members else "white"
        yield f'<circle cx="{x}" cy="{y}" r="15" fill="{fill}" stroke="{INK}"/>'
        yield text(x, y + 5, node, INK if fill == "white" else "white")
        if node in values:
            yield text(x, y + (34 if PLACES[node][1] == 2 else -23), values[node], bold=True)


def round_picture():
    graph, demand, search = worked_example()
    first = search.rounds[0]

    def percent(shares):
        return {node: f"{100 * share:.0f}" for node, share in shares.items()}

    def next_hop(node):
        alone = cdsma.loads(graph, first.host, {node: 1}, routing="sp")
        return next(neighbour for neighbour in graph[node] if alone[neighbour])

    routes = [(node, next_hop(node)) for node in graph if node != first.host]
    costs = {node: f"{cost:.2f}" for node, cost in first.costs.items()}
    members, target = first.subgraph, search.path[1]
    panels = [
        panel(0, "Demand, and the routes to the host", graph, percent(demand), arrows=routes),
        panel(1, "Load. The subgraph is blue.", graph, percent(first.load), members=members),
        panel(2, "Effective demand", graph, percent(first.effective_demand), members=members),
        panel(3, f"Estimated cost. {target} wins.", graph, costs, members=members, chosen=target),
    ]
    return svg(810, 450, [part for each in panels for part in each])


def hand_over_picture():
    actors = ["Clients and switches", "Old host", "New host", "Controller"]
    clients, old, new, controller = columns = [95, 305, 515, 725]
    steps = [
        (clients, old, "requests, answered", BLUE),
        (old, new, "a copy of the state", INK),
        (old, new, "every later write", INK),
        (old, controller, "may the new host take over?", INK),
        (controller, old, "granted", INK),
        (old, new, "the last write was this one", ORANGE),
        (clients, old, "requests", BLUE),
        (old, new, "passed on, and answered", BLUE),
        (new, controller, "point the switches here", INK),
        (controller, clients, "a new rule for every switch", INK),
        (clients, new, "requests, answered", BLUE),
    ]
    rows = [75 + 36 * row for row in range(len(steps))]
    parts = [
        f'<rect x="{old}" y="{rows[4] + 4}" width="{new - old}" height="38" fill="#fdebdc"/>',
        text(old - 10, rows[4] + 28, "the only pause", ORANGE, "end", bold=True),
    ]
    for x, name in zip(columns, actors, strict=True):
        parts += [text(x, 28, name, bold=True), line((x, 40), (x, rows[-1] + 15), FAINT)]
    for y, (start, end, words, colour) in zip(rows, steps, strict=True):
        middle = start + (105 if end > start else -105)
        parts += [
            line((start, y), (end, y), colour, arrow=True),
            text(middle, y - 7, words, colour),
        ]
    return svg(810, rows[-1] + 30, parts)


PICTURES = {"round.svg": round_picture, "hand-over.svg": hand_over_picture}

if __name__ == "__main__":
    for name, draw in PICTURES.items():
        (ROOT / "docs" / name).write_text(draw(), encoding="utf-8")
