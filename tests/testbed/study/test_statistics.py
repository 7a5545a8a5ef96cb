import random

import pytest
from scipy import stats

from testbed.study.statistics import (
    differences,
    effect_size,
    estimate,
    estimate_within,
    holm,
    paired_p_value,
)


def test_interval_is_students():
    found = estimate([1, 2, 3, 4, 5])
    # t(0.975, 4) = 2.776, and the standard error is sqrt(2.5 / 5).
    assert (found.mean, found.ci95) == (3, pytest.approx(1.9632, abs=1e-4))


def test_one_value_has_no_interval_and_one_pair_no_test():
    assert estimate([1.5]).interval is None
    assert paired_p_value([0.3], lumpy=False) is None


def test_rounding_error_is_neither_spread_nor_a_difference():
    assert estimate([0.1 + 0.2, 0.3, 0.3]).ci95 == 0
    changes = differences([0.3] * 30, [0.1 + 0.2] * 30)
    assert changes == [0] * 30
    assert paired_p_value(changes, lumpy=True) == 1


def test_a_measured_quantity_gets_the_paired_t_test():
    first, second = [9.5, 9.6, 9.4], [19.1, 18.8, 19.3]
    found = paired_p_value(differences(first, second), lumpy=False)
    assert found == pytest.approx(stats.ttest_rel(first, second).pvalue)
    assert found < 0.001


@pytest.mark.parametrize(("pairs", "expected"), [(2, 0.5), (5, 1 / 16), (6, 1 / 32)])
def test_equal_changes_are_no_surer_than_so_many_coin_tosses(pairs, expected):
    assert paired_p_value([0.25] * pairs, lumpy=False) == pytest.approx(expected)


def test_a_few_unequal_pairs_among_ties_do_not_pass_on_the_t_test_alone():
    changes = [0.02] * 4 + [0.0] * 16
    assert stats.ttest_1samp(changes, 0).pvalue < 0.05
    assert paired_p_value(changes, lumpy=True) == pytest.approx(2 / 16)


def test_a_real_shift_among_ties_is_found():
    changes = [0.01 * step for step in range(1, 21)] + [-0.03] + [0.0] * 30
    assert paired_p_value(changes, lumpy=True) < 0.001


def test_noise_at_near_ties_passes_less_than_one_time_in_twenty():
    rng = random.Random(1)
    studies = [[rng.choice([0, 0, 0, 0.01, -0.01]) for _ in range(20)] for _ in range(300)]
    assert sum(paired_p_value(changes, lumpy=True) < 0.05 for changes in studies) < 15


def test_holm_steps_down_and_skips_what_was_not_tested():
    assert holm([0.04, None, 0.01, 0.03, 0.9]) == pytest.approx([0.09, None, 0.04, 0.09, 0.9])


@pytest.mark.parametrize(("ones", "count"), [(0, 2), (0, 20), (1, 20), (30, 300), (19, 20)])
def test_the_bounded_interval_of_ones_and_zeros_is_clopper_and_pearsons(ones, count):
    found = estimate_within([1] * ones + [0] * (count - ones), 0, 1)
    assert found.interval == pytest.approx(stats.binomtest(ones, count).proportion_ci(), rel=0.04)


def test_with_many_values_the_bounded_interval_comes_to_students():
    values = [random.Random(seed).uniform(-0.5, 0.5) for seed in range(20_000)]
    found = estimate_within(values, -0.5, 0.5)
    assert found.interval == pytest.approx(estimate(values).interval, abs=0.02 * found.ci95)


def test_no_interval_of_beta_reaches_below_1():
    values = [1.0] * 19 + [1.4]
    assert estimate(values).interval[0] < 1 < estimate_within(values, 1, 1.5).interval[0]
    assert estimate_within([1.0] * 20, 1, 1.5).interval == pytest.approx((1, 1.084), abs=0.001)


def test_the_effect_size_is_cohens_d_for_pairs():
    assert effect_size([1, 2, 3]) == 2
    assert effect_size([0.5, 0.5]) is None
