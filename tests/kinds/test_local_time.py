"""A daily rhythm follows the local clock. pandas' zones say what that reads."""

import dataclasses
import io
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.core.errors import DataWarning
from jaxad.detectors.logs.effects import hours_of_the_week
from jaxad.kinds import Request, samples_of

# Both hold a change of the clocks in Europe, and the second one in America and Australia too.
AUTUMN = pd.date_range("2024-10-20", "2024-11-01", freq="h", tz="UTC")
WINTER = pd.date_range("2025-02-01", "2025-02-10", freq="h", tz="UTC")
SPRING = pd.date_range("2025-03-01", "2025-04-10", freq="h", tz="UTC")


def simulate(times, form=lambda times: times):
    flow = np.random.default_rng(0).normal(size=len(times))
    return pd.DataFrame({"time": form(times), "flow": flow})


def hours_of(kind, rows):
    return hours_of_the_week(kind.inputs(samples_of(rows, kind)).clock())


def lag_behind(hours, times):
    """The distinct hours by which `hours` are behind the wall clock of the `times`."""
    wall = 24 * times.day_of_week + times.hour + times.minute / 60
    return set(((wall - hours) % 168).tolist())


def as_iso(times):
    return [time.isoformat() for time in times]


@pytest.mark.parametrize("past", [WINTER, AUTUMN])
@pytest.mark.parametrize(
    ("zone", "form"),
    [
        ("Europe/Berlin", as_iso),
        ("Europe/Berlin", lambda times: times.strftime("%d %b %Y %H:%M %Z")),
        ("Europe/London", as_iso),
        ("America/New_York", lambda times: times),
        ("Australia/Adelaide", as_iso),
    ],
)
def test_the_hours_keep_step_with_the_wall_clock(past, zone, form):
    kind = samples_of(simulate(past.tz_convert(zone), form)).preprocessing
    times = past.append(SPRING).tz_convert(zone)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*gap")
        rows = simulate(times, form)
        assert len(lag_behind(hours_of(kind, rows), times)) == 1
        assert (samples_of(rows, kind).times == times.tz_convert(None)).all()
    for given in (None, times, as_iso(times)):
        clock = kind.prepare(rows, given, None, True).clock
        assert len(lag_behind(hours_of_the_week(clock), times)) == 1


def test_each_machine_has_its_own_clock():
    def fleet(times):
        zones = ("Europe/Berlin", "America/New_York")
        rows = [simulate(times.tz_convert(zone), as_iso).assign(site=zone) for zone in zones]
        return pd.concat(rows, ignore_index=True)

    kind = samples_of(fleet(WINTER), request=Request(unit="site")).preprocessing
    for zone, hours in zip(kind.units, np.split(hours_of(kind, fleet(SPRING)), 2), strict=True):
        assert len(lag_behind(hours, SPRING.tz_convert(zone))) == 1


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London"])
def test_a_history_in_utc_keeps_its_rhythm_in_utc(zone):
    kind = samples_of(simulate(WINTER)).preprocessing
    local = hours_of(kind, simulate(SPRING.tz_convert(zone)))
    np.testing.assert_array_equal(local, hours_of(kind, simulate(SPRING)))


@pytest.mark.parametrize("zone", ["UTC", "Asia/Tokyo"])
def test_another_zone_takes_the_clock_of_the_history_and_says_so(zone):
    history = simulate(AUTUMN.tz_convert("Europe/Berlin"))
    kind = samples_of(history).preprocessing
    with pytest.warns(DataWarning, match="not in the history's local time"):
        hours = hours_of(kind, simulate(AUTUMN.tz_convert(zone)))
    np.testing.assert_array_equal(hours, hours_of(kind, history))


def test_a_history_with_no_zone_is_taken_for_local_time():
    kind = samples_of(simulate(WINTER.tz_localize(None))).preprocessing
    times = SPRING.tz_convert("Europe/Berlin")
    with pytest.warns(DataWarning, match="had no zone"):
        hours = hours_of(kind, simulate(times))
    naive = hours_of(kind, simulate(WINTER.tz_localize(None)))
    assert lag_behind(hours, times) == lag_behind(naive, WINTER)


def test_a_model_stored_without_clocks_goes_by_utc():
    kind = samples_of(simulate(WINTER.tz_convert("Europe/Berlin"))).preprocessing
    rows = simulate(SPRING.tz_convert("Europe/Berlin"))
    assert len(lag_behind(hours_of(dataclasses.replace(kind, clocks=()), rows), SPRING)) == 1


@pytest.mark.slow
def test_a_simulated_shift_stays_normal_after_the_clocks_change():
    times = pd.date_range("2025-03-12", "2025-04-03", freq="10min", tz="Europe/Berlin")
    rows = simulate(times, as_iso)
    rows["flow"] += 30 * np.sin(2 * np.pi * (times.hour + times.minute / 60) / 24)
    is_past = times < "2025-03-29"
    model = jaxad.fit(rows[is_past], probes=0)
    later = rows[~is_past]
    table = model.predict(later)
    assert (table["decision"] == "anomaly").mean() < 0.02

    lines = jaxad.watch(model, io.BytesIO(later.to_csv(index=False).encode()), samples=True)
    np.testing.assert_allclose([x["score"] for x in lines if "id" in x], table["score"], rtol=1e-3)
    values = later[["flow"]].to_numpy()
    np.testing.assert_allclose(model.score(values, times[~is_past]), table["score"], rtol=1e-3)
    _, last = model.step(model.start(), values[-1], times[-1])
    np.testing.assert_allclose(last.score, model.score(values[-1:], times[-1:])[0], rtol=1e-3)
