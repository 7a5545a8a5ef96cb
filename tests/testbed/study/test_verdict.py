import pytest
from msgspec.structs import replace

from testbed.study.analysis import analyse, overall_beta
from testbed.study.verdict import caveats, findings, problems, verdict
from tests.support.studies import made_up

ECMP_WINS = [(1.1 + step / 100, 1.0) for step in range(7)]
EVEN = [(1.1, 1.0), (1.0, 1.1)] * 3 + [(1.0, 1.0)]
FLAGGED = {"beta": 3.0, "flags": ["The machine dropped 5 packets."]}


def judge(*cases, **options):
    return analyse(*made_up(*cases, **options))


def test_the_verdict_names_the_winner_with_the_figures():
    assert verdict(judge(ECMP_WINS)) == (
        "ECMP placed the service better than single-path: mean β over 7 pairs is 1.1300 under "
        "single-path and 1.0000 under ECMP, a difference of −0.1300 "
        "(95% interval −0.1500 to −0.1100, p = 0.016)."
    )
    assert verdict(judge([(b, a) for a, b in ECMP_WINS])).startswith("Single-path placed")


@pytest.mark.parametrize(
    ("pairs", "words", "caveat"),
    [
        (EVEN, "No difference in placement was found: mean β over 7 pairs", None),
        ([(1.2, 1.2)] * 20, "each of the 20 pairs has the same β", "up to 17% of pairs"),
        ([(1.2, 1.0)], "One pair cannot show", None),
        (ECMP_WINS[:3], "No difference in placement was found", "It takes 6 pairs"),
        ([(1.02, 1.0)] * 4 + [(1.0, 1.0)] * 16, "No difference", "4 of 20 pairs differing"),
        ([({"error": "no"}, 1.0)], "nothing to compare", None),
        ([({"cost": 2.0}, {"cost": 2.5})], "its cost is 2.000", "costs stand in for β"),
    ],
)
def test_no_difference_is_claimed_without_the_evidence(pairs, words, caveat):
    analysis = judge(pairs)
    assert words in verdict(analysis)
    notes = caveats(analysis.outcomes[0])
    assert caveat in notes[0] if caveat else notes == []


def test_where_the_routes_are_the_same_even_unlucky_noise_is_no_difference():
    pairs = [({"beta": a, "gap_ms": a}, {"beta": b, "gap_ms": b}) for a, b in ECMP_WINS]
    assert findings(judge(pairs).outcomes[0])
    analysis = judge(pairs, multipath=False)
    assert verdict(analysis).startswith("No difference in placement was found")
    assert findings(analysis.outcomes[0]) == []
    assert "measurement noise" in caveats(analysis.outcomes[0])[0]


def test_a_sweep_allows_for_its_many_comparisons():
    assert verdict(judge(ECMP_WINS, EVEN)).startswith(
        "Of 2 cases, ECMP placed the service better in 1 and no difference in placement was found"
    )
    assert "in any of the 4 cases" in verdict(judge(ECMP_WINS, EVEN, EVEN, EVEN))


def test_a_failed_or_flagged_run_takes_its_whole_pair_out_and_is_reported():
    analysis = judge([*ECMP_WINS, (9.0, {"error": "The lab died."}), (1.0, FLAGGED)])
    [outcome] = analysis.outcomes
    assert (outcome.placement.sp.count, outcome.placement.sp.mean) == (7, pytest.approx(1.13))
    assert len(analysis.runs) == 18
    assert problems(analysis) == [
        "1 of 18 runs failed. The figures leave out 1 pair for that.",
        "1 of 18 runs is flagged. The figures leave out 1 pair for that.",
    ]
    assert "1.2500 under ECMP" in caveats(outcome)[-1]


def test_flagged_runs_alone_prove_nothing():
    analysis = judge([(a, FLAGGED) for a, _ in ECMP_WINS])
    assert verdict(analysis).startswith("Too many runs are flagged")
    assert not analysis.outcomes[0].placement.differs
    assert "should not be trusted" in problems(analysis)[0]


def test_unfinished_and_repeated_runs_are_reported():
    manifest, runs = made_up(EVEN)
    first_try = replace(runs[0], error="The lab died.")
    analysis = analyse(manifest, [first_try, *runs[:-1]])
    assert analysis.outcomes[0].placement.sp.count == 6
    assert problems(analysis) == [
        "The study is unfinished: 1 of 14 runs still to do.",
        "1 earlier attempt failed or had a flag, and had to be run again.",
    ]


def test_cases_that_share_their_seeds_do_not_narrow_the_overall_interval():
    once, thrice = (overall_beta(judge(*[ECMP_WINS] * times))[0] for times in (1, 3))
    assert (thrice.mean, thrice.ci95) == pytest.approx((once.mean, once.ci95))
