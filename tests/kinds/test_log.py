"""The log kind as a user meets it, on the simulated pump. One shape, so that little compiles."""

import dataclasses
import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.core.errors import DataWarning, InputError
from jaxad.data.simulated.logs import history_and_sequel, simulate_log
from jaxad.kinds import Request
from jaxad.kinds.log import Log

ROWS = 2016
CONTEXT = Request(context=["set_point"])
BUDGET = "1/5000rows"  # stated, so that it is spent: two pumps of one make differ only a little
STEP = pd.Timedelta(minutes=5)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxad.core.errors.DataWarning")]


@pytest.fixture(scope="module")
def history():
    return simulate_log(0, ROWS)


@pytest.fixture(scope="module")
def model(history):
    return jaxad.fit(history, request=CONTEXT)


@pytest.fixture
def healthy(history):
    return simulate_log(7, 500, start=history["time"].iloc[-1] + STEP)


def alarms(model, rows):
    return (model.predict(rows)["decision"] == "anomaly").to_numpy()


def scores(model, rows):
    return model.predict(rows)["score"].to_numpy()


def blamed(model, rows, stretch):
    return model.columns[np.asarray(model.explain(rows))[stretch].sum(0).argmax()]


def test_a_table_with_times_is_a_log_unless_asked_otherwise(history, model):
    assert (model.preprocessing.name, model.method) == ("log", "multiview")
    assert jaxad.fit(history, method="pca", kind="table").preprocessing.name == "table"
    assert jaxad.fit(history.drop(columns="time"), method="pca").preprocessing.name == "table"


def test_an_option_of_the_default_for_tables_asks_for_that_method(history):
    assert Log.traits.choose_method(["shrinkage"]) == Log.traits.choose_method([]) == "multiview"
    assert jaxad.fit(history[:200], epochs=1).method == "blend"


def test_each_fault_is_found_and_blamed_on_its_sensor(model):
    sequel = history_and_sequel(0, ROWS)[1]
    labels, found = sequel["label"].to_numpy(), alarms(model, sequel)
    faults = np.flatnonzero(labels).reshape(4, -1)
    sensors = ["pressure", "bearing_temperature", "flow", "vibration"]
    assert [blamed(model, sequel, rows) for rows in faults] == sensors
    assert all(found[rows].any() for rows in faults)
    assert found[np.convolve(labels, np.ones(60))[:ROWS] == 0].mean() < 0.02


def test_context_is_never_blamed(model, healthy):
    healthy.loc[200:, "set_point"] = 900.0  # which the pump does not follow
    parts = np.asarray(model.explain(healthy))
    assert alarms(model, healthy)[200:].all()
    assert not parts[:, model.columns.index("set_point")].any()
    np.testing.assert_allclose(parts.sum(1), scores(model, healthy), rtol=1e-4)


def test_a_gross_change_alarms_from_the_first_row_to_the_last(model, history):
    later = simulate_log(7, ROWS, start=history["time"].iloc[-1] + STEP)
    later["bearing_temperature"] += 25
    assert alarms(model, later).all()
    assert blamed(model, later, slice(-100, None)) == "bearing_temperature"


def test_rows_in_any_order_get_the_scores_of_their_times(model, healthy):
    shuffled = healthy.sample(frac=1, random_state=0)
    np.testing.assert_array_equal(scores(model, shuffled), scores(model, healthy)[shuffled.index])


def test_a_method_for_tables_holds_out_the_same_rows_whichever_comes_first(rng):
    rows = pd.DataFrame(rng.normal(size=(400, 3)), columns=list("abc"))
    rows["time"] = pd.date_range("2026-01-01", periods=400, freq="min")
    forward, backward = (jaxad.fit(x, method="mahalanobis") for x in (rows, rows[::-1]))
    np.testing.assert_allclose(scores(backward, rows), scores(forward, rows), rtol=1e-4)


def test_the_memory_restarts_after_a_gap_and_says_so(model, healthy):
    before, after = healthy[:100], healthy[300:]
    with pytest.warns(DataWarning, match="restarts after 1 gap.*16.8 h"):
        joined = scores(model, pd.concat([before, after]))
    np.testing.assert_allclose(joined[100:], scores(model, after), rtol=1e-4)
    assert not np.allclose(scores(model, healthy)[300:310], joined[100:110], rtol=0.01)


def test_the_hour_that_repeats_in_autumn_keeps_its_order(model):
    rows = simulate_log(7, 100, start="2026-10-25 00:00")
    rows.loc[36:, "time"] -= pd.Timedelta(hours=1)
    order = model.preprocessing.inputs(rows).order
    assert order.tolist() == list(range(100))


@pytest.mark.parametrize("mess", ["dropped rows", "empty cells", "a dead sensor", "rounding"])
def test_an_untidy_healthy_log_stays_quiet(model, healthy, rng, mess):
    sensors = healthy.columns[2:]
    if mess == "dropped rows":
        healthy = healthy[rng.random(len(healthy)) > 0.2]
    elif mess == "empty cells":
        healthy[sensors] = healthy[sensors].mask(rng.random((len(healthy), len(sensors))) < 0.1)
    elif mess == "a dead sensor":
        healthy.loc[100:, "flow"] = np.nan
    else:
        healthy = healthy.round({"pressure": 1, "current": 0, "motor_temperature": 0})
    assert alarms(model, healthy).mean() < 0.03


def test_a_frozen_sensor_alarms_although_its_value_is_usual(history, healthy, rng):
    history, healthy = (x.assign(hum=rng.normal(size=len(x))) for x in (history, healthy))
    model = jaxad.fit(history.drop(columns="speed"), request=CONTEXT)
    healthy.loc[200:, "hum"] = 0.1234
    assert alarms(model, healthy)[220:].all()
    assert blamed(model, healthy, slice(220, None)) == "hum"


def test_a_clock_is_left_out_unless_it_is_all_there_is(history):
    hours = history.assign(hours=(np.arange(ROWS) // 6 * 0.1).round(1))
    with pytest.warns(DataWarning, match="hours .*counter"):
        assert "hours" not in jaxad.fit(hours, method="mahalanobis").columns
    assert jaxad.fit(hours[["time", "hours"]], method="mahalanobis").columns == ["hours"]


def test_the_daily_rhythm_makes_a_usual_value_odd_at_the_wrong_hour(rng):
    times = pd.date_range("2026-01-05", periods=ROWS + 288, freq=STEP)
    load = 50 - 10 * np.cos(2 * np.pi * np.arange(len(times)) / 288) + rng.normal(size=len(times))
    rows = pd.DataFrame({"time": times, "load": load})
    model, day = jaxad.fit(rows[:ROWS]), rows[ROWS:]
    assert alarms(model, day).mean() < 0.03
    assert alarms(model, day.assign(time=day["time"] + pd.Timedelta(hours=12))).mean() > 0.7


def test_steps_under_jit_equal_the_whole_log(model, healthy):
    rows, memory, found = healthy[:40], model.start(), []
    seconds = rows["time"].to_numpy().astype("M8[s]").astype(np.int32)
    step = jax.jit(lambda model, *given: model.step(*given))
    for sample, time in zip(rows[model.columns].to_numpy(), seconds, strict=True):
        memory, reading = step(model, memory, sample, time)
        found.append(reading.score)
    np.testing.assert_allclose(found, scores(model, rows), rtol=2e-3)


@pytest.fixture(scope="module")
def fleet():
    history, sequel = history_and_sequel(0, ROWS, units=2)
    request = Request(context=["set_point"], unit="unit")
    return jaxad.fit(history, request=request, false_events=BUDGET), history, sequel


def test_each_unit_has_the_scores_of_a_model_of_its_own(fleet):
    model, history, sequel = fleet
    own, rows = (x[x["unit"] == "pump-2"].drop(columns="unit") for x in (history, sequel))
    alone = scores(jaxad.fit(own, request=CONTEXT, false_events=BUDGET), rows)
    np.testing.assert_allclose(scores(model, sequel)[rows.index], alone, rtol=0.02)


def test_one_units_normal_is_anothers_fault(fleet):
    model, history, _ = fleet
    assert alarms(model, history[history["unit"] == "pump-1"].assign(unit="pump-2")).all()


def test_without_a_pool_an_unknown_unit_abstains_with_one_warning(fleet):
    model, _, sequel = fleet
    as_stored_earlier = dataclasses.replace(model.preprocessing, has_pool=False)
    model = dataclasses.replace(model, preprocessing=as_stored_earlier)
    rows = sequel[:40].replace({"unit": {"pump-2": "pump-9"}})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = model.predict(rows)
    assert ["no unit pump-9" in str(warning.message) for warning in caught] == [True]
    assert ((table["decision"] == "abstain") == (rows["unit"] == "pump-9")).all()


def test_rows_must_say_which_unit_they_are_from(fleet):
    model, _, sequel = fleet
    with pytest.raises(InputError, match="unit"):
        model.predict(sequel.drop(columns="unit"))
