"""The experiments on an ISP's map: Tables 2 to 5 and Figure 6."""

from collections import Counter
from functools import cached_property

import networkx as nx

from cdsma.view import Rules, subgraph_size
from testbed.reproduce import locality, published
from testbed.reproduce.findings import Cell, Evidence, Row, Ties, from_paper
from testbed.reproduce.trials import (
    Outcome,
    Trial,
    Trials,
    demand_name,
    network_of,
    with_drawn_ties,
    zipf_cases,
)
from testbed.study.statistics import estimate

_PRACTICAL = [(routing, exponent) for routing in ("sp", "ecmp") for exponent in (0, 1)]


class MapExperiments:
    """As in the paper, all tables use the same demands and starts."""

    def __init__(self, name: str, graph: nx.Graph, runs: int, seed: int, ties: Ties) -> None:
        self._networks = {each: network_of(graph, each) for each in ("theory", "sp", "ecmp")}
        self.name = name
        self.dataset = published.find_dataset(graph)
        self._graph = graph
        self._runs, self._seed, self._ties = runs, seed, ties
        self._cases = [zipf_cases(graph, exponent, runs, seed) for exponent in range(3)]
        self._made: dict[tuple[str, int], Trials] = {}

    def table2(self) -> list[Row]:
        """The least subgraph size that comes within 2.5% of the optimum, and the moves it takes."""
        rows = []
        for exponent, found in enumerate(self._least_sizes):
            row = Row(self._case(exponent), {"size": None, "beta": None, "moves": None})
            if found:
                row.ours = {"size": found[0], "beta": found[1].beta, "moves": found[1].moves}
            if self.dataset:
                moves = from_paper(self.dataset.moves[exponent])
                row.paper = {"size": self.dataset.sizes[exponent], "moves": moves}
            rows.append(row)
        return rows

    def table3(self) -> list[Row]:
        """cDSMA, LOM and ``hop`` under Zipf 1, from starts at set distances from the optimum."""
        return locality.table3(self.name, self._races)

    def evidence(self) -> list[Evidence]:
        """On each of section 6.3's claims, from the searches of Table 3."""
        return locality.evidence(self.name, self._races)

    def table4(self) -> list[Row]:
        """Single-path and multipath routing at Table 2's sizes, and ``verified`` beside them."""
        rows = []
        for routing, exponent in _PRACTICAL:
            trials, size = self._trials(routing, exponent), self._size(exponent)
            outcome, verified = trials.run(Rules(size)), trials.run(Rules(size, "verified"))
            paper = getattr(self.dataset, routing)[exponent] if self.dataset else None
            rows.append(
                Row(
                    self._case(exponent, routing=routing, size=size),
                    {"beta": outcome.beta, "moves": outcome.moves, "beta_verified": verified.beta},
                    _beta_and_moves(paper),
                )
            )
        return rows

    def table5(self) -> list[Row]:
        """As Table 4, when only the nodes within a radius report."""
        rows = []
        for routing, exponent in _PRACTICAL:
            trials, size = self._trials(routing, exponent), self._size(exponent)
            everyone = trials.run(Rules(size))
            key = self.dataset.id if self.dataset else 0, routing, exponent
            for index, radius in enumerate(published.TABLE_5_RADII):
                outcome = trials.run(Rules(size, radius=radius))
                row = Row(
                    self._case(exponent, routing=routing, radius=radius),
                    {
                        "beta": outcome.beta,
                        "moves": outcome.moves,
                        "dd_msg": outcome.estimate(lambda run: run.dedicated),
                        "delta_msg": outcome.against(everyone, self._saved_as_published),
                        "reports": outcome.estimate(lambda run: run.reports),
                        "messages_saved": outcome.against(everyone, _saved),
                    },
                )
                if key in published.TABLE_5:
                    dedicated, saved = published.TABLE_5_MESSAGES[key][index]
                    row.paper = _beta_and_moves(published.TABLE_5[key][index]) | {
                        "dd_msg": from_paper((dedicated, 1)),
                        "delta_msg": from_paper((saved, 1)),
                    }
                rows.append(row)
        return rows

    def _saved_as_published(self, run: Trial, unbounded: Trial) -> float:
        return published.messages_saved(len(self._graph), unbounded.moves, run.moves, run.dedicated)

    def figure6(self) -> list[Row]:
        """How far from the host the subgraph's members lie, under Zipf 2."""
        # Our Table 2 finds that two nodes are enough here, which would leave little to show.
        size = self.dataset.sizes[2] if self.dataset else subgraph_size(len(self._graph))
        counts = [
            Counter(
                step.survey.hops[member]
                for run in group
                for step in run.steps
                for member in step.choice.subgraph[1:]
            )
            for group in self._trials("theory", 2).run(Rules(size)).groups
        ]
        return [
            Row(
                {"map": self.name, "size": size, "hops": hops},
                {"share": estimate([count[hops] / count.total() for count in counts])},
            )
            for hops in range(1, max(map(max, counts)) + 1)
        ]

    def _trials(self, routing: str, exponent: int) -> Trials:
        if (routing, exponent) not in self._made:
            cases = self._cases[exponent]
            if routing == "sp" and self._ties == "random":
                cases = with_drawn_ties(cases, self._runs, self._seed)
            self._made[routing, exponent] = Trials(self._networks[routing], cases)
        return self._made[routing, exponent]

    @cached_property
    def _races(self) -> list[list[locality.Race]]:
        return locality.races([model for model, _ in self._trials("theory", 1).cases], self._seed)

    @cached_property
    def _least_sizes(self) -> list[tuple[int, Outcome] | None]:
        return [self._trials("theory", exponent).least_size() for exponent in range(3)]

    def _size(self, exponent: int) -> int:
        """The paper's size on the paper's map, so that like is compared with like; else ours."""
        if self.dataset:
            return self.dataset.sizes[exponent]
        found = self._least_sizes[exponent]
        return found[0] if found else subgraph_size(len(self._graph))

    def _case(self, exponent: int, **more: object) -> dict[str, object]:
        return {"map": self.name, "demand": demand_name(exponent), **more}


def _beta_and_moves(paper: published.BetaAndMoves | None) -> dict[str, Cell]:
    return {"beta": from_paper(paper[0]), "moves": from_paper(paper[1])} if paper else {}


def _saved(run: Trial, unbounded: Trial) -> float:
    return unbounded.messages - run.messages
