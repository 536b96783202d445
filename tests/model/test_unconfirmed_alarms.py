"""`update` learns what alarms only on the user's word, and takes corrections. Simulated data."""

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.core.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:left out", "ignore:no sample is both")


def rows_of(rng, kind, count, day, fault=slice(0), size=6):
    values = rng.normal(size=(count, 3))
    values[fault, 0] += size
    frame = pd.DataFrame(values, columns=list("abc"))
    start = pd.Timestamp("2026-01-01") + pd.Timedelta(days=3 * day)
    times = pd.date_range(start, periods=count, freq="s")
    return frame.assign(time=times) if kind == "log" else frame


def alarm_rate(model, data):
    return (model.predict(data)["decision"] == "anomaly").mean()


@pytest.fixture(scope="module", params=["table", "log"])
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def model(kind):
    method = "mahalanobis" if kind == "table" else None
    return jaxad.fit(rows_of(np.random.default_rng(1), kind, 2000, 0), method=method)


@pytest.fixture
def week(rng, kind):
    return rows_of(rng, kind, 2000, 1, slice(1000, 1400))


@pytest.fixture
def fault(rng, kind):
    return rows_of(rng, kind, 500, 40, slice(None))


def review_of(model, data, real, false=0):
    events = model.events(data)
    return events.assign(real=np.where(events["samples"] > 300, real, false))


def beyond_a_review(model, data):
    """The echoes and the stray alarms, for which the events have no row. A table has none."""
    found, accumulator = model.assess(data), jaxad.EventAccumulator(model)
    news = accumulator.add(found.samples, found.verdicts.scores, found.is_alarm, found.alarm_parts)
    is_beyond = found.is_alarm.copy()
    for event in filter(lambda event: event.is_over, news + accumulator.finish()):
        is_beyond[event.first : event.last + 1] = False
        is_beyond[event.last + 1 : event.last + 1 + event.echo] = True
    return is_beyond.sum()


@pytest.mark.parametrize("review", ["none", "empty", "header", "others marked"])
def test_a_fault_that_nobody_marked_is_still_found(model, week, fault, review):
    events = {
        "none": None,
        "empty": model.events(week).assign(real=None),
        "header": model.events(week)[:0],
        "others marked": review_of(model, week, None),
    }[review]
    assert alarm_rate(model.update(week, events=events), fault) > 0.95
    assert alarm_rate(model.update(week, healthy=True, force=True), fault) < 0.5


def test_repeating_an_update_learns_no_more_of_what_alarmed(model, rng, kind):
    shifted = rows_of(rng, kind, 1000, 1, slice(None), size=1.5)
    once = model.update(shifted)
    assert alarm_rate(once, shifted) < alarm_rate(model, shifted)
    assert once.update(shifted).record.learnt.sum() == once.record.learnt.sum() < 1000
    assert once.update(shifted, healthy=True).record.learnt.sum() > once.record.learnt.sum()


def test_a_controllers_fault_bit_confirms_no_alarm(model, week, fault):
    assert alarm_rate(model.update(week.assign(fault=0)), fault) > 0.95
    assert alarm_rate(model.update(week.assign(fault=0), "fault", force=True), fault) < 0.5
    assert alarm_rate(model.update(week.assign(label=0), force=True), fault) < 0.5


def test_the_quiet_samples_of_a_slight_fault_are_left_out_too(model, rng, kind):
    size = 3.5 if kind == "table" else 2.5
    week = rows_of(rng, kind, 2000, 1, slice(1000, None), size)
    assert 0.3 < alarm_rate(model, week[1000:]) < 0.97
    assert model.update(week).record.learnt.sum() < 1100


def test_updates_without_marks_do_not_drive_the_threshold_down(rng):
    model = jaxad.fit(rows_of(rng, "table", 2000, 0), method="mahalanobis")
    for day in range(20):
        model = model.update(rows_of(rng, "table", 2000, day))
    assert alarm_rate(model, rows_of(rng, "table", 20_000, 0)) < 0.02
    assert "leaves out the alarms" in model.thresholds.promise


@pytest.mark.parametrize("first", [None, 1])
def test_an_event_that_is_later_called_false_is_learnt_then(model, week, fault, first):
    corrected = model.update(week, events=review_of(model, week, first))
    corrected = corrected.update(week, events=review_of(model, week, 0), force=True)
    assert corrected.record.tracker.healthy >= len(week) - beyond_a_review(model, week)
    assert alarm_rate(corrected, fault) < 0.5


def test_a_fault_stays_one_when_its_file_is_given_again_as_healthy(model, week):
    once = model.update(week, events=review_of(model, week, 1))
    again = once.update(week, healthy=True)
    assert again.record.tracker.healthy - once.record.tracker.healthy <= beyond_a_review(
        model, week
    )
    assert again.update(week, healthy=True) is again


def test_a_full_review_leaves_no_alarm_undecided(model, week):
    assert model.update(week, events=review_of(model, week, 1)).record.tracker.undecided == 0


def test_a_review_that_missed_a_fault_is_corrected(model, week, fault, jaxad_command, tmp_path):
    folder, data, review = tmp_path / "model", tmp_path / "week.csv", tmp_path / "review.csv"
    jaxad.save(model, folder)
    week.to_csv(data, index=False)
    for real in (0, 1):
        review_of(model, week, real).to_csv(review, index=False)
        outcome = jaxad_command("update", folder, data, "--events", review, "--force")
        assert outcome.status == 0 and ("redone" in outcome.err) == real
    direct = model.update(data, events=review)
    np.testing.assert_allclose(jaxad.load(folder).score_all(fault), direct.score_all(fault), 1e-5)
    assert alarm_rate(jaxad.load(folder), fault) > 0.95
    assert jaxad.undo(folder).record.tracker is None


def test_a_correction_that_would_lose_other_feedback_is_refused(model, week, tmp_path):
    jaxad.save(model, tmp_path / "model")
    blind = jaxad.revise(
        tmp_path / "model", lambda model: model.update(week, healthy=True, force=True)
    )
    labels = np.arange(1500) >= 1000
    with pytest.raises(InputError, match=r"500 samples .* cannot unlearn"):
        jaxad.revise(tmp_path / "model", lambda model: model.update(week[:1500], labels[:1500]))
    assert jaxad.load(tmp_path / "model").thresholds == blind.thresholds


@pytest.mark.filterwarnings("ignore:.*the memory restarts")
def test_long_files_count_once_in_any_order(rng, kind):
    model = jaxad.fit(rows_of(rng, kind, 2000, 0), method="mahalanobis")
    first = rows_of(rng, kind, 70_001, 1, slice(100, 2100))
    second = rows_of(rng, kind, 90_003, 2)
    labels = (np.arange(len(first)) >= 100) & (np.arange(len(first)) < 2100)
    model = model.update(first, labels).update(second, healthy=True)
    healthy = len(first) + len(second) - 2000
    assert model.record.tracker.healthy == healthy
    assert model.record.learnt.sum() == healthy - 8 * (kind == "log")  # just before the fault
    for again in (first, second, pd.concat([first, second], ignore_index=True)):
        assert model.update(again, healthy=True) is model


def test_a_short_old_start_of_a_grown_table_is_known(rng):
    rows = rng.normal(size=(11_000, 3))
    rows[::5] = 0  # an idle machine, whose readings do repeat by chance
    model = jaxad.fit(rows[:1000], method="mahalanobis").update(rows[1000:2000], healthy=True)
    assert model.update(rows[1000:], healthy=True).record.learnt.sum() in (9999, 10_000)
