"""The events of a short run on four nodes, for testing what is drawn from events."""

from testbed.record import events
from testbed.record.results import Latency, Requests, Result, RoundRecord, Timing, Traffic

LABELS = ("Oslo", "Bonn", "Wien", "Roma")
PLACES = ((59.9, 10.7), (50.7, 7.1), (48.2, 16.4), (41.9, 12.5))


def story(labels=LABELS, routing="sp"):
    """A line of nodes. The service starts at its first end; most demand is at the third node."""
    demand = {"0": 0.1, "1": 0.1, "2": 0.7, "3": 0.1}
    costs = {"0": 1.8, "1": 1.0, "2": 0.4, "3": 1.2}
    inward = {
        "0": [("3", "2", 0.1), ("2", "1", 0.8), ("1", "0", 0.9)],
        "2": [("3", "2", 0.1), ("0", "1", 0.1), ("1", "2", 0.2)],
    }
    loads = {
        "0": {"0": 1, "1": 0.9, "2": 0.8, "3": 0.1},
        "2": {"2": 1, "1": 0.2, "0": 0.1, "3": 0.1},
    }
    effective = {"0": 0.1, "1": 0.1, "2": 0.8}
    seen = {"0": 1.7, "1": 0.9, "2": 0.3}
    members = list(effective)
    told = [
        events.Begin(
            mode="packets",
            name="line",
            nodes=[events.Node(str(n), labels[n], *PLACES[n]) for n in range(4)],
            links=[("0", "1"), ("1", "2"), ("2", "3")],
            settings={"routing": routing, "policy": "cdsma"},
        ),
        events.Stage(text="Building the network"),
        events.World(
            demand=demand,
            optimum="2",
            optimal_cost=0.4,
            costs=costs,
            routing=routing,
            policy="cdsma",
        ),
        events.Placed(host="0", standby="1", reason="start"),
        events.Ready(machine={}),
    ]
    rounds = []
    for number, (host, target) in enumerate([("0", "2"), ("2", None)], 1):
        step = {"search": 1, "round": number, "host": host}
        decision = {"subgraph": members, "effective_demand": effective, "costs": seen}
        told += [
            events.Phase(phase="advertise", **step),
            events.Phase(phase="measure", **step),
            events.Tick(
                sent=100 * number,
                answered=100 * number,
                retries=0,
                latency_ms=3.0 / number,
                links=[(a, b, share * 100) for a, b, share in inward[host]],
            ),
            events.Measured(host=host, load=loads[host], links=inward[host]),
            events.Phase(phase="subgraph", nodes=members, **step),
            events.Phase(phase="ping", nodes=members, **step),
            events.Phase(phase="decide", **step),
            events.Decided(host=host, target=target, **decision),
        ]
        rounds.append(RoundRecord(host=host, load=loads[host], target=target, **decision))
        if target:
            told.append(events.Phase(phase="handover", nodes=[target], **step))
            told.append(events.Placed(host=target, standby="1", reason="move", gap_ms=4.2))
    result = Result(
        mode="packets",
        topology="line",
        routing=routing,
        policy="cdsma",
        size=3,
        seed=1,
        start="0",
        final="2",
        path=["0", "2"],
        migrations=1,
        cost=0.4,
        start_cost=1.8,
        optimum="2",
        optimal_cost=0.4,
        beta=1.0,
        rounds=rounds,
        messages={"advertisement": Traffic(6), "ping_order": Traffic(4), "cost": Traffic(0)},
        requests=Requests(
            sent=200, answered=200, lost=0, applied_twice=0, retries=1, records_agree=True
        ),
        timing=Timing(startup_s=0.04, total_s=0.3, max_gap_ms=4.2, settle_s=0.2),
        latency_before=Latency(3.0, 3.0, 4.0),
        latency_after=Latency(1.5, 1.5, 2.0),
    )
    told += [events.Settled(search=1, host="2", moves=1), events.Finished(result=result)]
    for index, event in enumerate(told):
        event.t = index / 100
    return told
