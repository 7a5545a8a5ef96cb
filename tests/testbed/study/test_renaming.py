"""A verdict is about the map, not its names. scripts/benchmarks/verdict_truth.py goes further."""

from tests.support.verdicts import INDEPENDENT, agrees, overlap, placement, renamed, winner


def test_names_that_turn_the_verdict_round_under_node_order_leave_a_study_alone(tmp_path):
    maps = [renamed("ba:12", naming, tmp_path) for naming in (3, 0)]
    flags = {"demand": ["uniform"], "size": ["3"], "runs": 100}
    by_order = [placement(each, ties="order", **flags) for each in maps]
    assert [winner(found) for found in by_order] == ["first", "second"]
    assert not overlap(*(found.means[0].interval for found in by_order))

    drawn = [placement(each, **flags) for each in maps]
    assert len({winner(found) for found in drawn} - {None}) <= 1
    assert overlap(*(found.difference.interval for found in drawn))
    for side in (0, 1):
        assert overlap(*(found.means[side].interval for found in drawn))


def test_means_agree_with_an_independent_model():
    found = placement("sndlib/germany50", size=["5"], runs=250)
    for ours, theirs in zip(found.means, INDEPENDENT["sndlib/germany50", 5], strict=False):
        assert agrees(ours, theirs) and ours.ci95 < 0.02
