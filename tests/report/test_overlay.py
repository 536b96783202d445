"""What a log gives a close-up to draw: its cycles, and what its meters are judged by."""

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.data import Request
from jaxad.data.simulated.habits import simulate_habit
from jaxad.kinds.views import Track

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxad.DataWarning")]
FAULT = slice(700, 850)


def fit(history, **request):
    return jaxad.fit(history, method="mahalanobis", request=Request(**request))


def overlay_of(model, new, sensor, event=FAULT, worst=780):
    """For an event of the test's own choosing."""
    kind = model.preprocessing
    (samples,) = kind.read(new, Request())
    rows = np.arange(len(new))
    track = Track("", rows, np.zeros(0, int), np.array([[event.start, event.stop - 1]]))
    return kind.overlay(model.state, samples, track, event, 1.0 * (rows == worst), sensor)


def find_rows(cycle, column):
    stretches = np.lib.stride_tricks.sliding_window_view(column, len(cycle.readings))
    errors = np.abs(stretches - cycle.readings).max(1)
    assert errors.min() < 1e-4
    return errors.argmin() + np.arange(len(cycle.readings))


def test_the_models_cycle_stands_in_when_all_rows_are_in_the_event():
    history, new = simulate_habit("cycle", 0)
    model = jaxad.fit(history)
    overlay = overlay_of(model, new, "force", event=slice(0, len(new)))
    assert 780 in find_rows(overlay.odd, new.force)
    assert overlay.usual == []
    assert overlay.learnt.readings.max() == pytest.approx(100, abs=0.5)
    assert overlay_of(model, new.assign(force=np.nan), "force") is None


def test_a_stop_is_no_cycle():
    history, new = simulate_habit("cycle_and_stops", 0)
    model = jaxad.fit(history)
    is_off = (new.oil == 0).to_numpy()
    usual = overlay_of(model, new, "force").usual
    assert usual and not any(is_off[find_rows(cycle, new.force)].any() for cycle in usual)
    stop = np.flatnonzero(is_off)[20]
    assert overlay_of(model, new, "force", slice(stop, stop + 5), stop) is None


def test_a_cycle_with_more_rows_than_phases_is_drawn_by_its_rows(rng):
    rows = np.arange(4200)
    level = np.sin(2 * np.pi * rows / 700) + rng.normal(0, 0.002, len(rows))
    log = pd.DataFrame({"level": level, "batch": rows // 700})
    overlay = overlay_of(fit(log, cycle="batch"), log, "level", slice(2000, 2100), 2050)
    for cycle in (overlay.odd, overlay.learnt, *overlay.usual):
        errors = cycle.readings - np.sin(2 * np.pi * cycle.places / 700)
        assert np.median(np.abs(errors)) < 0.05


def test_cycles_of_uneven_length_are_aligned_by_their_best_match():
    history, new = simulate_habit("shape", 0)
    overlay = overlay_of(fit(history), new, "level")
    assert overlay.learnt is None
    assert 780 in find_rows(overlay.odd, new.level)
    assert len(overlay.usual) == 10
    assert not any(new.label[find_rows(cycle, new.level)].any() for cycle in overlay.usual)
    assert np.corrcoef([cycle.readings for cycle in overlay.usual]).min() > 0.8


@pytest.mark.parametrize("habit", ["steady", "stops"])
def test_readings_that_do_not_repeat_have_no_overlay(habit):
    model = fit(simulate_habit(habit, 0)[0])
    for seed in range(10):
        assert overlay_of(model, simulate_habit(habit, seed)[1], "pressure") is None


@pytest.mark.parametrize(
    ("habit", "title"),
    [("counter", "energy (a counter, drawn as its rate"), ("angles", "(an angle, drawn as its")],
)
def test_a_meters_chart_says_what_is_drawn(habit, title, tmp_path):
    history, new = simulate_habit(habit, 0)
    fit(history).report(new, tmp_path / "report.html")
    assert title in (tmp_path / "report.html").read_text(encoding="utf-8")
