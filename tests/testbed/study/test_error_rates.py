"""Simulated studies whose truth is known: no conclusion is wrong more often than it claims."""

import numpy as np
import pytest
from scipy import stats

from testbed.study.comparison import compare_placement, decide
from testbed.study.metrics import BETA
from testbed.study.power import POWER, Forecast, pairs_needed
from testbed.study.statistics import LEVEL, estimate_beta
from tests.support.verdicts import MARGIN, TRUTHS, conclusions, studies


@pytest.mark.parametrize("truth", TRUTHS)
@pytest.mark.parametrize("pairs", [20, 300, 1500])
def test_false_differences_and_false_equivalences_are_rarer_than_one_in_twenty(truth, pairs):
    none, at_margin = (studies(truth, pairs, mean, 200) for mean in (0, MARGIN))
    assert np.mean([conclusions(changes)[0] for changes in none]) <= LEVEL
    assert np.mean([conclusions(changes)[1] for changes in at_margin]) <= LEVEL


def test_the_t_test_would_fail_these_simulations():
    none = studies("small gains, rare losses", 100, 0, 200)
    assert np.mean([stats.ttest_1samp(changes, 0).pvalue < LEVEL for changes in none]) > 0.25


@pytest.mark.parametrize("truth", list(TRUTHS)[:3])
@pytest.mark.parametrize("mean", [0, 0.003, 0.012])
def test_the_pairs_that_a_verdict_is_said_to_take_are_enough(truth, mean):
    rng = np.random.default_rng(1)
    draw = TRUTHS[truth]
    forecast = Forecast(draw(rng, 100_000, mean).std(), 0.5, MARGIN, LEVEL)
    enough = [any(conclusions(draw(rng, forecast.pairs_if(mean), mean))) for _ in range(100)]
    assert stats.binomtest(sum(enough), 100, POWER, "less").pvalue > 0.01
    too_few = [any(conclusions(draw(rng, forecast.pairs_if(mean) // 3, mean))) for _ in range(30)]
    assert np.mean(too_few) < POWER

    advice = [pairs_needed(list(draw(rng, 20, mean)), 0.5, MARGIN, LEVEL)[1] for _ in range(10)]
    assert np.mean([any(conclusions(draw(rng, pairs, mean))) for pairs in advice]) >= POWER


def test_a_study_concludes_just_what_these_simulations_do():
    seen = set()
    for mean, pairs in (0, 20), (0, 2500), (0.02, 600):
        [changes] = studies("even jumps", pairs, mean, 1)
        found = compare_placement(BETA, [(1.6, 1.6 + change) for change in changes], MARGIN)
        decide([found])
        assert (found.differs, found.equivalent) == conclusions(changes)
        low, high = found.difference.interval
        assert found.differs != (low < 0 < high)
        seen.add(found.conclusion)
    assert len(seen) == 3


def test_intervals_of_beta_hold_its_mean_when_nine_runs_in_ten_are_optimal():
    rng = np.random.default_rng(0)
    samples = (rng.choice([1, 1.3], 20, p=[0.9, 0.1]) for _ in range(100))
    intervals = [estimate_beta(sample).interval for sample in samples]
    assert np.mean([1 <= low <= 1.03 <= high for low, high in intervals]) >= 1 - LEVEL
