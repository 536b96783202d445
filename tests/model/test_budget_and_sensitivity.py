"""A log's budget and sensitivity, from `fit` to its events."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.data import simulate_log
from jaxad.kinds import Request

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxad.DataWarning")]
CONTEXT = Request(context=["set_point"])


@pytest.fixture(scope="module")
def history():
    return simulate_log(0, 2880)


@pytest.fixture(scope="module")
def model(history):
    return jaxad.fit(history, request=CONTEXT)


@pytest.fixture(scope="module")
def later():
    return simulate_log(1, 2880, start="2026-01-15")


def noise(rng, rows):
    return pd.DataFrame(rng.normal(size=(rows, 3)), columns=list("abc"))


@pytest.fixture(scope="module")
def plain_model():
    return jaxad.fit(noise(np.random.default_rng(0), 2000), kind="log", probes=0)


def test_the_readmes_example_has_one_event_for_each_fault(jaxad_command, tmp_path):
    jaxad_command("simulate", "--kind", "log", "--out", tmp_path / "pump")
    flags = ["--out", tmp_path / "model", "--context", "set_point"]
    said = jaxad_command("fit", tmp_path / "pump/history.csv", *flags).err
    events = jaxad_command("events", tmp_path / "model", tmp_path / "pump/new.csv").table
    causes = [text.split()[0] for text in events.causes]
    assert causes == ["pressure", "bearing_temperature", "flow", "vibration"]
    assert list(events)[5:7] == ["causes", "severity"]
    assert "extrapolated" in said and re.search(r"\npressure +0\.\d+ .* an hour", said)


def test_an_hours_trip_lasts_under_two_and_gives_its_readings(model, later):
    tripped = later.copy()
    tripped.loc[1000:1011, ["speed", "flow", "pressure", "current", "vibration"]] = 0
    events = model.events(tripped)
    (event,) = events[events.end >= later.time[1000]].head(1).itertuples()
    assert event.start == event.raised == later.time[1000]
    assert pd.Timedelta("55min") <= event.end - event.start < pd.Timedelta("2h")
    is_alarm = model.predict(tripped).decision == "anomaly"
    assert is_alarm[1000:1012].all() and not is_alarm[1050:1400].any()
    assert not events.start.between(event.end, later.time[1400]).any()
    name, seen, expected = re.match(r"(\w+) (\S+) \(expected (\S+)\)", event.readings).groups()
    assert float(seen) == 0
    assert float(expected) == pytest.approx(later.loc[1000:1011, name].mean(), rel=0.15)


@pytest.mark.parametrize(
    ("faults", "last"),
    [
        ([("c", 600, 699, 8)], 699),
        ([("c", 600, 600, 9999)], 600),
        ([("c", 600, 609, 30), ("a", 640, 700, 6)], 700),
        ([("c", 600, 600, 100), ("c", 601, 700, 6)], 700),
    ],
)
def test_events_end_with_the_last_fault_and_an_echo_hides_no_plain_one(plain_model, faults, last):
    log = noise(np.random.default_rng(1), 3000)
    for sensor, first, final, size in faults:
        log.loc[first:final, sensor] += size
    events = plain_model.events(log).query("500 < start < 800")
    assert events.start.min() == 600 and last - 3 <= events.end.max() <= last + 15


def test_a_generous_budget_lets_many_rows_alarm_with_no_warning_and_survives_updates(rng):
    model = jaxad.fit(noise(rng, 2000), kind="log", false_events="1/100rows", probes=0)
    healthy = noise(rng, 8000)
    assessment = model.assess(healthy)
    assert assessment.is_alarm.mean() > 0.03 and assessment.excess is None
    for _ in range(6):
        model = model.update(noise(rng, 1000), healthy=True)
    assert model.thresholds.upper < 1.3


def test_a_stricter_budget_has_fewer_events_and_needs_larger_steps(history):
    healthy = simulate_log(2, 20_000, start="2026-01-15")
    daily, monthly = (
        jaxad.fit(history, request=CONTEXT, false_events=budget) for budget in ("1/day", "1/month")
    )
    assert 69 / 2 < len(daily.events(healthy)) < 69 * 2 and len(monthly.events(healthy)) < 5
    assert (daily.sensitivity.step < monthly.sensitivity.step).all()
    assert "extrapolated" in monthly.thresholds.promise
    assert "extrapolated" not in daily.thresholds.promise


def test_steps_and_ramps_of_the_stated_size_are_caught_and_far_smaller_ones_are_not(model, later):
    def share_caught(shape_of, factor):
        caught = []
        for entry in model.sensitivity.itertuples():
            shape = factor * shape_of(entry)
            for number, start in enumerate(range(300, 2600, 400)):
                rows = later[start - 300 : start + len(shape)].copy()
                rows.loc[start:, entry.sensor] += (-1) ** number * shape
                caught.append((model.events(rows).raised >= later.time[start]).any())
        return np.mean(caught)

    for shape_of in (lambda e: np.full(64, e.step), lambda e: e.ramp * np.arange(1, 193)):
        assert share_caught(shape_of, 1) >= 0.8 and share_caught(shape_of, 0.25) <= 0.3


def test_a_sensor_that_hides_its_faults_is_named(history, rng):
    """A burst that goes on to the history's end is not left out, and lifts the threshold far."""
    noisy = history.copy()
    noisy.loc[2679:, "vibration"] += 300 * rng.normal(size=201)
    model = jaxad.fit(noisy, request=CONTEXT)
    blind = model.sensitivity.query("is_blind").sensor.tolist()
    assert "pressure" in blind and f"blind to {', '.join(blind)}" in model.thresholds.promise


def test_alpha_keeps_its_meaning_and_the_figures_are_saved(history, model, later, tmp_path):
    by_rows = jaxad.fit(history, request=CONTEXT, threshold=jaxad.FirstThreshold(0.05), probes=2)
    alarms = by_rows.predict(later).decision == "anomaly"
    assert 0.015 < alarms.mean() < 0.1 and by_rows.thresholds.false_events is None
    assert by_rows.events(later).samples.sum() >= alarms.sum()
    assert len(by_rows.sensitivity) == 2 and "2 of 7 sensors" in by_rows.thresholds.promise
    jaxad.save(model, tmp_path / "model")
    assert jaxad.load(tmp_path / "model").thresholds == model.thresholds


def test_each_machine_of_a_fleet_has_its_own_budget(rng):
    def fleet(seed, rows, start):
        log = simulate_log(seed, rows, units=2, start=start)
        log.loc[log.unit == "pump-2", "flow"] += rng.standard_t(2, rows)
        return log

    request = Request(context=["set_point"], unit="unit")
    model = jaxad.fit(fleet(0, 5760, "2026-01-05"), request=request, false_events="2/week")
    counts = model.events(fleet(1, 30_240, "2026-01-25")).unit.value_counts()
    assert len(counts) == 2 and counts.between(30 / 3, 30 * 3).all()


def test_an_update_keeps_the_rule_and_measures_the_steps_again(model, later):
    updated = model.update(later, healthy=True)
    assert updated.thresholds.event_rules == model.thresholds.event_rules
    assert (updated.sensitivity.step / model.sensitivity.step).between(0.5, 2.5).all()
    assert updated.sensitivity.ramp.isna().all()
    faulty = simulate_log(3, 2880, faults=True, start="2026-01-25")
    assert updated.evaluate(faulty)["caught"] >= 3 and updated.evaluate(faulty)["false_events"] <= 1
    assert not model.update(later, healthy=True, alpha=0.02).thresholds.event_rules


def test_a_budget_that_cannot_apply_is_refused(history):
    rows = history.drop(columns="time")
    with pytest.raises(jaxad.InputError, match="needs times"):
        jaxad.fit(rows, kind="log", false_events="1/week")
    with pytest.raises(jaxad.InputError, match="is for a log"):
        jaxad.fit(rows, method="pca", false_events="1/week")
    with pytest.raises(jaxad.InputError, match="not both"):
        jaxad.fit(history, false_events="1/week", threshold=jaxad.FirstThreshold(0.01))
