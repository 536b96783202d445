"""What a log makes of false events and of known faults. Simulated data."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxad

pytestmark = pytest.mark.slow

BUMP = slice(300, 320)


def log_of(seed, count=1000, **changes):
    """Three sensors follow one slow load, which moves them far more than their noise of 1."""
    rng = np.random.default_rng(seed)
    load = 4 * np.sin(np.arange(count) / 47 + seed) + 3 * np.sin(np.arange(count) / 113 - seed)
    rows = pd.DataFrame(load[:, None] + rng.normal(size=(count, 3)), columns=list("abc"))
    for sensor, (where, size) in changes.items():
        rows.iloc[where, rows.columns.get_loc(sensor)] += size
    start = pd.Timestamp("2026-01-01") + pd.Timedelta(days=seed)
    return rows.assign(time=pd.date_range(start, periods=count, freq="s"))


def alarms(model, rows):
    return (model.predict(rows)["decision"] == "anomaly").to_numpy()


def review(model, rows, real, **options):
    events = model.events(rows)
    assert len(events)
    return model.update(rows, events=events.assign(real=real, note='=worn, "seal"'), **options)


@pytest.fixture(scope="module")
def model():
    return jaxad.fit(log_of(0, 4000))


@pytest.fixture(scope="module")
def excused(model):
    return review(model, log_of(1, a=(BUMP, 15)), 0)


@pytest.fixture(scope="module")
def moved(model):
    return review(model, log_of(1, a=(slice(400, None), 15)), 0)


GROWTH = np.linspace(0, 12, 600)


@pytest.fixture(scope="module")
def informed(model):
    return review(model, log_of(1, b=(slice(400, None), GROWTH)), 1)


@pytest.mark.parametrize("seed", range(2, 6))
def test_a_confirmed_kind_of_false_event_is_quiet_at_any_load(model, excused, seed):
    repeat = log_of(seed, a=(BUMP, 15))
    assert len(model.events(repeat)) == 1 and excused.events(repeat).empty
    assert excused.thresholds.upper == model.thresholds.upper


@pytest.mark.parametrize(
    "change",
    [{"b": (BUMP, 15)}, {"c": (BUMP, -8)}, {"a": (BUMP, -15)}],
    ids=["another sensor", "a slighter one", "the other way"],
)
def test_other_kinds_alarm_as_before(model, excused, change):
    rows = log_of(2, **change)
    assert alarms(excused, rows)[BUMP].sum() >= alarms(model, rows)[BUMP].sum() - 1 > 10


def test_the_same_kind_alarms_once_it_outlasts_or_outgrows_the_false_one(excused):
    assert alarms(excused, log_of(2, a=(BUMP, 45)))[306:320].all()
    assert alarms(excused, log_of(2, a=(slice(300, None), 8)))[370:].mean() > 0.9


def test_an_excuse_goes_when_it_has_hidden_a_fault(excused):
    rows = log_of(2, a=(BUMP, 15))
    missed = pd.DataFrame({"start": [rows["time"][300]], "end": [rows["time"][319]], "real": [1]})
    updated = excused.update(rows, events=missed)
    (event,) = updated.events(log_of(4, a=(BUMP, 15))).itertuples()
    assert event.resembles and event.causes.split(";")[0].endswith("(high)")  # at a low load


def test_a_new_level_is_quiet_and_so_is_the_old_one_and_the_way_between(model, moved):
    rows = log_of(2, a=(slice(300, 700), 15))
    assert alarms(model, rows)[300:700].all() and moved.events(rows).empty


@pytest.mark.parametrize("sensor", ["a", "b"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_fault_is_found_as_well_at_a_new_level(model, moved, sensor, sign):
    rows = log_of(2, **{sensor: (slice(500, None), 5 * sign)})
    shifted = rows.assign(a=rows["a"] + 15)
    assert alarms(moved, shifted)[500:].mean() > 0.9 * alarms(model, rows)[500:].mean() > 0.7


def test_a_growing_fault_is_not_learnt_from_where_it_began(model, informed):
    rows = log_of(1, b=(slice(400, None), GROWTH))
    assert alarms(model, rows)[:450].sum() == 0
    assert 0 < informed.record.learnt.sum() < 440
    assert alarms(informed, rows)[alarms(model, rows)].mean() > 0.97


@pytest.mark.parametrize("seed", [2, 3])
def test_a_repeat_is_caught_sooner_and_names_the_known_fault(model, informed, seed):
    repeat = log_of(seed, b=(slice(400, None), GROWTH))
    (before,), (after,) = (one.events(repeat).itertuples() for one in (model, informed))
    assert after.raised < before.raised and before.resembles == ""
    (known,) = informed.known_faults
    assert after.resembles == f'the fault at {known.start}: =worn, "seal"'
    assert informed.events(log_of(seed, 3000)).empty


@pytest.mark.parametrize("change", [{"a": (BUMP, 15)}, {"b": (BUMP, -15)}])
def test_another_fault_resembles_none(informed, change):
    assert informed.events(log_of(2, **change))["resembles"].tolist() == [""]


def test_a_step_that_was_a_fault_and_then_normal_alarms_only_when_it_comes(model):
    step = log_of(1, a=(slice(600, None), 15))
    stays = log_of(2, a=(slice(None), 15))
    updated = review(review(model, step, 1), stays, 0)
    assert updated.events(log_of(3, a=(slice(None), 15))).empty
    (event,) = updated.events(log_of(4, a=(slice(600, None), 15))).itertuples()
    assert event.samples < 100 and event.resembles


def test_precedents_are_saved_and_work_under_jit_and_row_by_row(excused, tmp_path):
    both = review(excused, log_of(2, b=(BUMP, 15)), 1)
    both = review(both, log_of(4, c=(slice(700, None), 15)), 0)
    jaxad.save(both, tmp_path / "model")
    loaded = jaxad.load(tmp_path / "model")
    rows = log_of(3, 400, a=(BUMP, 15), b=(slice(100, 120), 6), c=(slice(200, None), 15))
    pd.testing.assert_frame_equal(loaded.events(rows), both.events(rows))
    assert loaded.events(rows)["resembles"].str.contains("worn").tolist() == [True]

    values = rows[list("abc")].to_numpy(np.float32)
    scores = both.score_all(values)
    np.testing.assert_allclose(jax.jit(loaded.score)(values), scores, rtol=2e-3)
    np.testing.assert_allclose(loaded.explain(values).sum(-1), scores, rtol=2e-3)
    assert np.isfinite(jax.grad(lambda x: loaded.score(x).sum())(values)).all()
    _, readings = jax.lax.scan(loaded.step, loaded.start(), values)
    np.testing.assert_allclose(readings.score, scores, rtol=2e-3)


def test_a_false_event_is_quiet_in_its_own_mode_only():
    def stopping(seed, count, bump=slice(0)):
        rows = log_of(seed, count, a=(bump, 15))
        is_running = np.arange(count) // 150 % 2 == 0
        return rows.assign(b=rows["b"] + 80 * is_running, c=rows["c"] + 80 * is_running)

    model = jaxad.fit(stopping(0, 3000), probes=0)
    running, stopped = slice(360, 380), slice(510, 530)
    updated = review(model, stopping(1, 900, running), 0)
    assert updated.events(stopping(2, 900, running)).empty
    assert len(updated.events(stopping(2, 900, stopped))) == 1


def test_a_machine_that_overspends_its_budget_needs_more_evidence(rng):
    history, rows = (pd.DataFrame(x, columns=list("abc")) for x in rng.normal(size=(2, 4000, 3)))
    model = jaxad.fit(history, kind="log")
    for number, start in enumerate(range(200, 3800, 300)):
        rows.loc[start : start + 3, "abc"[number % 3]] += 12 * (-1) ** number
    count = len(model.events(rows))
    updated = review(model, rows, 0)
    assert count > 10 and f"had {count}, where that budget allows 0.8" in updated.thresholds.promise
    (old,), (new,) = model.thresholds.event_rules, updated.thresholds.event_rules
    assert new.severity > 2 * old.severity and updated.thresholds.upper == 1
    assert "bound" not in updated.thresholds.promise
