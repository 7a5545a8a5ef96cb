"""Simulated studies whose truth is known: no conclusion is wrong more often than it claims."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from testbed.study.analysis import analyse
from testbed.study.judging import judge
from testbed.study.power import POWER, Forecast, pairs_needed
from testbed.study.statistics import LEVEL, estimate_within
from tests.support.studies import made_up
from tests.support.verdicts import DIFFERENCES, MARGIN, TRUTHS, errors, is_decided, studies


@pytest.mark.parametrize("truth", TRUTHS)
@pytest.mark.parametrize("pairs", [20, 100, 1000])
def test_false_differences_and_false_equivalences_are_rarer_than_one_in_twenty(truth, pairs):
    for wrong in errors(truth, pairs, 100):
        assert stats.binomtest(sum(wrong), len(wrong), LEVEL, "greater").pvalue > 0.05


def test_the_t_test_would_fail_these_simulations():
    for truth in "small gains, rare losses", "latency with rare stalls":
        none = [each.changes for each in studies(truth, 60, 200, at_margin=False)]
        assert np.mean(stats.ttest_1samp(none, 0, axis=1).pvalue < LEVEL) > 0.25


def test_a_fixed_limit_or_ignoring_the_flags_would_fail_them():
    def wrong(each, **changed):
        return judge([dataclasses.replace(each, **changed)])[0]

    jumps = studies("rare jumps of up to 5", 700, 100, at_margin=True)
    limits = ((each, max(0.5, *each.changes)) for each in jumps)
    assert sum(wrong(each, limits=(-most, most)).equivalent for each, most in limits) > 15
    for truth in "one arm flagged by length", "both flagged by length":
        flagged = studies(truth, 300, 100, at_margin=False)
        assert sum(abs(wrong(each, flagged=(), alone=(0, 0)).direction) for each in flagged) > 15


@pytest.mark.parametrize("truth", list(DIFFERENCES)[:3])
@pytest.mark.parametrize(("mean", "limit"), [(0, 0.5), (0.003, 0.5), (0.012, 3)])
def test_the_pairs_that_a_verdict_is_said_to_take_are_enough(truth, mean, limit):
    rng = np.random.default_rng(1)
    draw, limits = DIFFERENCES[truth][0], (-limit, limit)
    pairs = Forecast(draw(rng, 100_000, mean).std(), limits, MARGIN, LEVEL).pairs_if(mean)
    enough = [is_decided(each, limit) for each in draw(rng, (100, pairs), mean)]
    assert stats.binomtest(sum(enough), 100, POWER, "less").pvalue > 0.01
    assert np.mean([is_decided(each, limit) for each in draw(rng, (30, pairs // 3), mean)]) < POWER

    advice = pairs_needed(list(draw(rng, 20, mean)), limits, MARGIN, LEVEL)[1]
    assert is_decided(draw(rng, min(advice, 100_000), mean), limit)


def test_a_study_concludes_just_what_these_simulations_do():
    seen = set()
    for mean, pairs in (0, 20), (0, 2500), (0.02, 600):
        changes = DIFFERENCES["even jumps"][0](np.random.default_rng(pairs), pairs, mean)
        betas = [(1 - min(change, 0), 1 + max(change, 0)) for change in changes]
        found = analyse(*made_up(betas, worst=1.6)).outcomes[0].subject
        assert found.limits.difference == pytest.approx((-0.6, 0.6))
        assert (found.conclusion != "too_few_pairs") == is_decided(changes, 0.6)
        low, high = found.difference.interval
        assert found.differs != (low < 0 < high)
        seen.add(found.conclusion)
    assert len(seen) == 3


def test_intervals_of_beta_hold_its_mean_when_nine_runs_in_ten_are_optimal():
    samples = np.random.default_rng(0).choice([1, 1.3], (100, 20), p=[0.9, 0.1])
    intervals = [estimate_within(sample, 1, 1.3).interval for sample in samples]
    assert np.mean([1 <= low <= 1.03 <= high for low, high in intervals]) >= 1 - LEVEL
