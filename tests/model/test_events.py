import dataclasses
import json
import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxad
from jaxad.core.samples import Samples
from jaxad.kinds import Request, samples_of
from jaxad.thresholds import Thresholds

COLUMNS = ["unit", "start", "end", "samples", "peak_score", "causes"]
pytestmark = pytest.mark.filterwarnings("ignore::jaxad.DataWarning")


def reference_events(is_alarm, bridge):
    """The documented rule, a sample at a time: the first and the last alarm of each event."""
    events, alarms, quiet = [], 0, 0
    for position, alarm in enumerate(is_alarm):
        if alarm and not alarms:
            events.append([position, position])
        if alarm:
            events[-1][1], alarms, quiet = position, alarms + 1, 0
        elif alarms:
            quiet += 1
            if quiet > bridge + min(100, 2 * (int(math.sqrt(alarms)) - 1)):
                alarms = 0
    return events


def streamed(model, samples, cuts):
    """All the news, from an accumulator that is saved as strict JSON after each chunk."""
    scores, parts = model.score_and_explain_all(samples)
    is_alarm = (model.assess(samples).table.decision == "anomaly").to_numpy()
    news, saved = [], None
    for rows in np.split(np.arange(len(samples)), cuts):
        accumulator, alarms = jaxad.EventAccumulator(model, saved), is_alarm[rows]
        news += accumulator.add(samples[rows], scores[rows], alarms, parts[rows][alarms])
        saved = json.loads(json.dumps(accumulator.to_dict(), allow_nan=False))
    return news + jaxad.EventAccumulator(model, saved).finish()


def as_table(news):
    ended = pd.DataFrame([event for event in news if event.is_over])
    return ended.sort_values(["start", "unit"])[COLUMNS].values.tolist()


def pump(rng, name, start, rows):
    setpoint = np.resize(np.repeat([40.0, 60.0, 50.0], 70), rows)
    noise = rng.normal(size=(4, rows))
    times = pd.date_range(start, periods=rows, freq="min", tz="Europe/Berlin")
    readings = {"heat": 0.3 * setpoint + noise[0], "flow": 2 * setpoint + noise[1]}
    readings |= {"pressure": 5 + noise[2], "shaking": 1 + noise[3]}
    return pd.DataFrame({"time": times, "pump": name, "setpoint": setpoint, **readings})


@pytest.fixture(scope="module")
def table_model():
    rows = np.random.default_rng(0).normal(size=(500, 3))
    model = jaxad.fit(pd.DataFrame(rows, columns=["heat", "flow", "speed"]), method="mahalanobis")
    return dataclasses.replace(model, thresholds=Thresholds(50, 50))


@pytest.fixture(scope="module")
def fleet():
    """A model of four pumps, and a log in which each has one fault from its 400th row."""
    rng = np.random.default_rng(0)
    history = pd.concat([pump(rng, name, "2024-03-01", 1500) for name in "ABCD"])
    model = jaxad.fit(history, request=Request(unit="pump", context=["setpoint"]))
    a, b, c, d = (pump(rng, name, "2024-03-02 01:00", 1200) for name in "ABCD")
    a.loc[400:, "heat"] += 15
    b.loc[400:500, "flow"] -= 10
    c.loc[400:700, "pressure"] = 5.25
    d.loc[400:500, "shaking"] += 8 * rng.normal(size=101)
    a.loc[[410, 411, 600], "heat"] = np.nan
    log = pd.concat([a.drop(range(1000, 1100)), b, c, d]).sort_values("time", kind="stable")
    return model, log.reset_index(drop=True)


@settings(deadline=None, max_examples=150)
@given(st.lists(st.integers(1, 20), max_size=30), st.lists(st.integers(0, 300), max_size=12))
def test_any_alarms_in_any_chunks_follow_the_rule(table_model, lengths, cuts):
    is_alarm = np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)
    scores = np.where(is_alarm, 100.0, 0) + np.arange(len(is_alarm)) % 7
    samples = Samples.of(np.outer(is_alarm, [9.0, 0, 0]), table_model.preprocessing)
    accumulator, news = jaxad.EventAccumulator(table_model), []
    for rows in np.split(np.arange(len(is_alarm)), sorted(cuts)):
        alarms = is_alarm[rows]
        news += accumulator.add(samples[rows], scores[rows], alarms, samples.data[rows][alarms])
    expected = []
    for first, last in reference_events(is_alarm, bridge=2):
        expected.append((first, first, 1, scores[first], False))
        expected.append((first, last, last - first + 1, scores[first : last + 1].max(), True))
    news += accumulator.finish()
    assert [(e.start, e.end, e.samples, e.peak_score, e.is_over) for e in news] == expected


def test_an_event_ends_at_the_first_sample_that_shows_it(table_model):
    samples = Samples.of(np.ones((1, 3)), table_model.preprocessing)
    accumulator, told = jaxad.EventAccumulator(table_model), []
    for alarm in [True, False, False, False, False]:
        news = accumulator.add(samples, np.ones(1), np.array([alarm]), np.ones((int(alarm), 3)))
        told.append(([event.is_over for event in news], len(accumulator.open_events())))
    assert told == [([False], 1), ([], 1), ([], 1), ([True], 0), ([], 0)]


def test_a_tables_events_have_ids_and_the_mean_shares_of_their_alarms(table_model, rng):
    frame = pd.DataFrame(rng.normal(size=(300, 3)), columns=["heat", "flow", "speed"])
    frame.iloc[100:200, :2] += [10, -20]
    frame.index = [f"part {number}" for number in range(300)]
    parts = np.asarray(table_model.explain(frame))[100:200].clip(0)
    heat, flow, _ = (parts / parts.sum(1, keepdims=True)).mean(0)
    peak = table_model.predict(frame).score.max()
    causes = f"flow {flow:.0%} (low); heat {heat:.0%} (high)"
    events = table_model.events(frame)
    assert list(events) == [*COLUMNS, "severity", "readings", "raised", "common_cause", "resembles"]
    assert events[COLUMNS].values.tolist() == [["", "part 100", "part 199", 100, peak, causes]]
    scores = table_model.predict(frame).score[100:200]
    assert events.severity[0] == pytest.approx(np.log2(scores / 50).sum(), abs=0.06)
    assert list(table_model.events(frame[:100])) == list(events)
    assert table_model.events(frame[:100]).empty


@pytest.mark.slow
def test_a_logs_events_follow_the_rule_in_each_unit_and_stop_at_gaps(fleet):
    model, log = fleet
    model = dataclasses.replace(model, thresholds=Thresholds(1, 1))
    expected = []
    for unit, rows in log.assign(**model.assess(log).table[["score", "decision"]]).groupby("pump"):
        for _, part in rows.groupby((rows.time.diff() > pd.Timedelta("10min")).cumsum()):
            for first, last in reference_events(part.decision == "anomaly", bridge=15):
                span = part.iloc[first : last + 1]
                expected.append(
                    [unit, span.time.min(), span.time.max(), len(span), span.score.max()]
                )
    expected.sort(key=lambda event: (event[1], event[0]))
    assert model.events(log)[COLUMNS[:5]].values.tolist() == expected
    assert model.events(log.sample(frac=1, random_state=0)).equals(model.events(log))


def test_each_fault_is_one_event_that_names_its_sensor_and_how_it_moved(fleet):
    model, log = fleet
    events, onset = model.events(log), log.time[0] + pd.Timedelta("400min")
    during = onset + pd.Timedelta("90min")
    found = events[(events.start <= during) & (events.end >= during)].set_index("unit")
    firsts = {unit: re.sub(r" \d+%|;.*", "", text) for unit, text in found.causes.items()}
    assert firsts == {
        "A": "heat (high)",
        "B": "flow (low)",
        "C": "pressure (frozen)",
        "D": "shaking (erratic)",
    }
    assert onset + pd.Timedelta("2min") >= found.start.A and found.samples.A >= 598


def test_context_is_never_blamed(fleet):
    model, log = fleet
    log = log.assign(setpoint=log.setpoint + 30)
    log.loc[50:60, ["setpoint", "heat", "flow", "pressure", "shaking"]] = np.nan
    found = model.assess(log, explain=True)
    words = " ".join([*found.events.causes, *found.table.causes, *found.blame.index])
    assert "flow" in words and "setpoint" not in words + str(found.excess)


def test_a_stream_that_is_saved_and_resumed_gives_the_events_of_the_file(fleet, rng):
    model, log = fleet
    samples = samples_of(log, model.preprocessing)
    whole = streamed(model, samples, [])
    assert as_table(whole) == model.events(log)[COLUMNS].values.tolist()
    after_the_gap = int(np.flatnonzero(log.pump == "A")[1000])
    cuts = {*rng.integers(len(log), size=60).tolist(), *range(1590, 1640), after_the_gap}
    assert streamed(model, samples, sorted(cuts)) == whole


def test_the_state_of_an_endless_event_stays_small(table_model):
    samples = Samples.of(np.full((1000, 3), 9.0), table_model.preprocessing)
    accumulator = jaxad.EventAccumulator(table_model)
    for _ in range(50):
        accumulator.add(samples, np.ones(1000), np.ones(1000, bool), samples.data)
        assert len(json.dumps(accumulator.to_dict())) < 25_000
    assert [event.samples for event in accumulator.finish()] == [50_000]


def test_the_accumulator_refuses_what_is_not_its_own(table_model, fleet):
    with pytest.raises(jaxad.InputError, match="other columns"):
        jaxad.EventAccumulator(table_model, jaxad.EventAccumulator(fleet[0]).to_dict())
    samples = Samples.of(np.ones((2, 3)), table_model.preprocessing)
    with pytest.raises(jaxad.InputError, match=r"\[1 alarms, 3 columns\]"):
        jaxad.EventAccumulator(table_model).add(samples, np.ones(2), [True, False], np.ones((2, 3)))


@pytest.mark.slow
def test_frames_have_an_event_for_each_day_of_a_fault_also_as_a_stream(write_days, tmp_path):
    write_days(tmp_path / "history", 0, [False] * 3, shape=(8, 16))
    truth = write_days(tmp_path / "new", 1, [False] * 2, shape=(8, 16))
    model = jaxad.fit(tmp_path / "history", pretraining_epochs=1, epochs=1)
    model = dataclasses.replace(model, thresholds=Thresholds(-1, -1))
    events, days = model.events(tmp_path / "new"), truth.groupby("day").time
    assert events.samples.tolist() == days.size().tolist()
    assert events.end.dt.tz_localize(None).tolist() == days.max().tolist()
    assert events.causes.str.match(r"(top|middle|bottom) \w+ \d+%").all()
    samples = samples_of(tmp_path / "new", model.preprocessing)
    news = streamed(model, samples, [5, events.samples[0]])
    assert [row[:4] for row in as_table(news)] == events[COLUMNS[:4]].values.tolist()
