"""The paired tests, and the price forecast that daily scenarios are built on."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from headrace_service.domain.happenings import Course, Happenings
from headrace_service.domain.horizon import Steps
from headrace_service.planning.backtest.comparison import Difference, paired
from headrace_service.planning.backtest.days import day_scenarios
from tests.backtest.histories import ZONE


@pytest.mark.parametrize("length", [1, 7])
def test_the_paired_test_is_student_s_on_the_batches_sums(length):
    differences = np.random.default_rng(0).normal(0.3, 1, 6 * length)
    found, known = paired(differences, 6), stats.ttest_1samp(differences.reshape(6, -1).sum(axis=1), 0)
    assert found.p_value == pytest.approx(known.pvalue)
    assert (found.low, found.high) == pytest.approx(6 * np.array(known.confidence_interval()))


def test_the_interval_holds_the_truth_19_times_in_20_though_days_depend_on_each_other():
    shocks = np.random.default_rng(0).normal(size=(1000, 47))
    found = [paired(2 + run[1:] + 0.6 * run[:-1], 7) for run in shocks]
    assert 0.92 <= np.mean([it.low <= 2 * 46 <= it.high for it in found]) <= 0.97


def test_one_period_gives_no_interval_and_equal_strategies_no_significance():
    assert paired(np.array([3.0]), 1) == Difference(3.0)
    assert paired(np.zeros(5), 5) == Difference(0, 0, 0, 1)


@pytest.mark.parametrize(
    ("date", "count"), [("2025-10-26", 100), ("2025-10-27", 96), ("2026-03-29", 92), ("2026-03-30", 96)]
)
def test_scenarios_follow_the_clock_when_it_changes(date, count):
    start = pd.Timestamp(date, tz=ZONE)
    times = pd.date_range(start - pd.DateOffset(days=30), start + pd.DateOffset(days=1), freq="15min")
    seconds, price = times.as_unit("s").asi8, np.where(times.hour == 8, 90.0, 30.0)[:-1]
    known = Happenings(Course(seconds.astype(float), price), {}).known_at(start.timestamp())
    made = day_scenarios(known, None, Steps(seconds[-count - 1 :], ZoneInfo(ZONE)), 10)
    assert made.prices == pytest.approx(np.tile(price[-count:], (10, 1)))
