import pytest
from msgspec.structs import replace

from testbed.study.analysis import analyse, overall_beta
from testbed.study.verdict import findings, notes, problems, verdict
from tests.support.studies import made_up

ECMP_WINS = [(1.1 + step / 100, 1.0) for step in range(7)] * 3
EVEN = [(1.1, 1.0), (1.0, 1.1)] * 10 + [(1.0, 1.0)]
TIES = [(1.2, 1.2)] * 400
COSTS = {"optimal_cost": 2.0, "worst_cost": 3.0}
FLAGGED = {"beta": 3.0, "flags": ["The machine dropped 5 packets."]}


def judge(*cases, **options):
    return analyse(*made_up(*cases, **options))


def test_the_verdict_names_the_winner_with_the_figures():
    assert verdict(judge(ECMP_WINS)).startswith(
        "ECMP placed the service better than single-path: mean β over 21 pairs is 1.1300 under "
        "single-path and 1.0000 under ECMP, a difference of −0.1300 (95% interval −0.1"
    )
    assert verdict(judge([(b, a) for a, b in ECMP_WINS])).startswith("Single-path placed")


@pytest.mark.parametrize(
    ("pairs", "conclusion", "text"),
    [
        (EVEN, "too_few_pairs", "Too few pairs to tell: mean β over 21 pairs"),
        (TIES[:20], "too_few_pairs", "It would take about 300 pairs if"),
        (TIES[:290], "too_few_pairs", "Too few pairs"),
        (TIES[:300], "equivalent", "Single-path and ECMP are equivalent within 0.005 in β"),
        ([(1.002, 1.0)] * 1500, "differ", "better than single-path, but by less than 0.005"),
        ([(1.2, 1.0)], "too_few_pairs", "one shows no spread"),
        (ECMP_WINS[:3], "too_few_pairs", "Too few pairs"),
        ([({"error": "no"}, 1.0)], "too_few_pairs", "nothing to compare"),
        (
            [(COSTS | {"cost": 2.0}, COSTS | {"cost": 2.004})] * 600,
            "equivalent",
            "within 0.01 in cost",
        ),
    ],
)
def test_each_conclusion_takes_its_evidence(pairs, conclusion, text):
    analysis = judge(pairs)
    assert analysis.outcomes[0].conclusion == conclusion
    assert text in verdict(analysis)


def test_the_margin_decides_what_is_equivalent():
    manifest, runs = made_up(EVEN * 5)
    wide = replace(manifest, study=replace(manifest.study, margin=0.05))
    conclusions = [analyse(each, runs).outcomes[0].conclusion for each in (manifest, wide)]
    assert conclusions == ["too_few_pairs", "equivalent"]


def test_where_the_routes_are_the_same_even_unlucky_noise_is_no_difference():
    pairs = [({"beta": a, "gap_ms": a}, {"beta": b, "gap_ms": b}) for a, b in ECMP_WINS]
    assert findings(judge(pairs).outcomes[0])
    analysis = judge(pairs, multipath=False)
    assert verdict(analysis).startswith("Single-path and ECMP are equivalent on this map")
    assert findings(analysis.outcomes[0]) == []
    assert "measurement noise" in verdict(analysis)


def test_a_sweep_allows_for_its_many_comparisons():
    assert verdict(judge(ECMP_WINS * 2, EVEN, TIES * 2)).startswith(
        "Of 3 cases, ECMP placed the service better in 1, the arms are equivalent within 0.005 "
        "in β in 1, and 1 had too few pairs to tell"
    )
    for pairs in ECMP_WINS, TIES:
        assert judge(pairs).outcomes[0].conclusion != "too_few_pairs"
        assert "4 had too few pairs" in verdict(judge(pairs, EVEN, EVEN, EVEN))


def test_a_failed_or_flagged_run_takes_its_whole_pair_out_and_is_reported():
    analysis = judge([*ECMP_WINS, (9.0, {"error": "The lab died."}), (1.0, FLAGGED)])
    [outcome] = analysis.outcomes
    assert (outcome.subject.means[0].count, outcome.subject.means[0].mean) == (
        21,
        pytest.approx(1.13),
    )
    assert len(analysis.runs) == 46
    assert problems(analysis) == [
        "1 of 46 runs failed. The figures leave out 1 pair for that.",
        "1 of 46 runs is flagged. The figures leave out 1 pair for that.",
    ]
    assert notes(analysis) == ["With the flagged pairs included, the difference would be −0.0332."]


def test_runs_whose_drops_could_not_be_counted_are_reported():
    blind = {"beta": 1.0, "machine": {"uncounted_drops": "ptrace is forbidden here"}}
    assert problems(judge([*EVEN, (blind, blind)])) == [
        "In 2 of 44 runs, packets dropped at the switches could not be counted, "
        "and so raised no flag: ptrace is forbidden here."
    ]


def test_flagged_runs_alone_prove_nothing():
    analysis = judge([(a, FLAGGED) for a, _ in ECMP_WINS])
    assert verdict(analysis).startswith("Too many runs are flagged")
    assert not analysis.outcomes[0].subject.differs
    assert "should not be trusted" in problems(analysis)[0]


def test_unfinished_and_repeated_runs_are_reported():
    manifest, runs = made_up(EVEN)
    first_try = replace(runs[0], error="The lab died.")
    analysis = analyse(manifest, [first_try, *runs[:-1]])
    assert analysis.outcomes[0].subject.difference.count == 20
    assert problems(analysis) == [
        "The study is unfinished: 1 of 42 runs still to do.",
        "1 earlier attempt failed or had a flag, and had to be run again.",
    ]


def test_cases_that_share_their_seeds_do_not_narrow_the_overall_interval():
    once, thrice = (overall_beta(judge(*[ECMP_WINS] * times)).means[0] for times in (1, 3))
    assert (thrice.mean, thrice.ci95) == pytest.approx((once.mean, once.ci95))
