"""A budget of events on scores alone, and the pieces of the rule for events."""

import numpy as np
import pytest
import scipy.signal

from jaxad import InputError
from jaxad.detectors.logs.cycles import find_cycle
from jaxad.thresholds.budget import Budget, keep_budget, logged_seconds
from jaxad.thresholds.event_rule import Fade


def steady_scores(rng, rows, freedom):
    """Squares of heavy-tailed and of slow noise, with a short memory."""
    slow = scipy.signal.lfilter([0.2], [1, -0.98], rng.normal(size=(rows, 3)), axis=0)
    squares = ((slow + rng.standard_t(freedom, (rows, 3))) ** 2).mean(1)
    return scipy.signal.lfilter([0.25], [1, -0.75], squares)


def count_events(scores, rule):
    runs, latest = [], -100
    for place in np.flatnonzero(scores > rule.margin):
        if place - latest > 16:
            runs.append([])
        runs[-1].append(np.log2(scores[place] / rule.margin))
        latest = place
    return sum(sum(run) >= rule.severity or max(run) >= rule.gross for run in runs)


MISSED = pytest.mark.xfail(strict=True, reason="an extrapolated heavy tail gives 2.1 budgets")


@pytest.mark.parametrize(
    ("rows_per_event", "freedom"),
    [
        (400, 3),
        (400, 30),
        (2000, 3),
        (2000, 30),
        pytest.param(10_000, 3, marks=MISSED),
        (10_000, 30),
    ],
)
def test_the_budget_is_kept_within_a_factor_of_two(freedom, rows_per_event):
    events = 0
    for seed in range(40):
        scores = steady_scores(np.random.default_rng(seed), 44_000, freedom)
        rule = keep_budget("", scores[:4000], 4000 / rows_per_event, cycle=0)
        events += count_events(scores[4000:], rule)
    assert 0.5 < events / (40 * 40_000 / rows_per_event) < 2


def test_the_setting_does_not_depend_on_the_scores_scale_or_power(rng):
    scores = steady_scores(rng, 3000, 5)
    plain, changed = (keep_budget("", x, 0.5, 0) for x in (scores, 7 * scores**2))
    assert changed.margin == pytest.approx(7 * plain.margin**2)
    assert changed.severity == pytest.approx(2 * plain.severity)


@pytest.mark.parametrize("scores", [np.ones(500), np.zeros(500), np.array([1.0, 2, 3, 4])])
def test_constant_or_few_scores_get_a_threshold_that_they_do_not_raise(scores):
    rule = keep_budget("", scores, 0.01, 0)
    assert 0 < rule.margin < np.inf and count_events(scores, rule) == 0


@pytest.mark.parametrize(
    ("text", "seconds", "rows"),
    [
        ("1/week", 604_800, None),
        ("0.5 / Day", 172_800, None),
        ("1/2weeks", 1_209_600, None),
        ("3/month", 864_000, None),
        ("2/1000rows", None, 500),
    ],
)
def test_budgets_are_read(text, seconds, rows):
    assert Budget.parse(text) == (seconds, rows)


@pytest.mark.parametrize("text", ["0/week", "1/0day", "-1/day", "weekly", "1", "1..2/day", "", 0.1])
def test_other_text_is_refused(text):
    with pytest.raises(InputError, match="such as 1/day"):
        Budget.parse(text)


def test_the_furthest_extrapolation_fits_in_float32(rng):
    assert keep_budget("", steady_scores(rng, 30, 5), 1e-9, 0).margin < 1e9


def test_nights_count_as_logged_time_and_a_months_pause_does_not():
    hours = np.array([0, 1, 2, 24, 25, 26, 1000, 1001])
    assert logged_seconds(hours * 3600 * 10**9) == (26 + 72 + 1 + 1) * 3600


def test_a_plateau_after_a_spike_and_a_fault_in_the_echo_are_no_echoes():
    def last_of(excesses, unusual=()):
        return Fade().follow(
            np.array(excesses, float),
            np.ones(len(excesses)),
            np.isin(range(len(excesses)), unusual),
        )[1]

    assert last_of([9, *[2] * 50, 9, 5, 3, 1]) == 51
    assert last_of([9, *[2] * 2000]) == 2000
    assert last_of([9, *[2] * 50], unusual=[10, 11, 12, 30]) == 12
    assert last_of([9, 6, 3, 1, 4.5, 4.4, 4.6, 1, 0.5]) == 6
    assert last_of([9, 6, 3, 0.2, 1.5, 1, 0.5]) == 0


def test_a_cycle_is_found_in_noise_and_none_in_a_drift(rng):
    pulses = (np.arange(3000) % 70 < 20)[:, None] + 0.2 * rng.normal(size=(3000, 2))
    drifts = rng.normal(size=(3000, 5)).cumsum(0)
    assert find_cycle(np.hstack([pulses, drifts[:, :2], np.ones((3000, 4))])) == 70
    assert find_cycle(drifts) == find_cycle(np.hstack([pulses[:, :1], drifts])) == 0
