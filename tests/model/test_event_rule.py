"""Events under a budget, from made-up scores."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxad
from jaxad.core.samples import Samples
from jaxad.events.fleet import number_common_causes, rank_units
from jaxad.events.runs import Event
from jaxad.thresholds import EventRule, Thresholds

RULE = EventRule("", severity=3, gross=2, calm=0.5, hold=20, margin=1, has_echo=True)
CALM, UNEASY, SLIGHT, GROSS = 0.1, 0.8, 2**0.5, 16.0


@pytest.fixture(scope="module")
def model():
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 2)), columns=["heat", "flow"])
    fitted = jaxad.fit(rows, method="mahalanobis")
    return dataclasses.replace(fitted, thresholds=Thresholds(1, 1, event_rules=(RULE,)))


def news_of(model, stretches, cuts=()):
    """Each stretch is a score, its length and perhaps its cause. Gives each event as it is told."""
    lengths = [stretch[1] for stretch in stretches]
    scores = np.repeat([stretch[0] for stretch in stretches], lengths)
    causes = np.repeat([len(stretch) > 2 for stretch in stretches], lengths).astype(int)
    parts = np.eye(2)[causes] * scores[:, None]
    samples = Samples.of(parts, model.preprocessing)
    news, saved = [], None
    for rows in np.split(np.arange(len(scores)), sorted(cuts)):
        accumulator, is_alarm = jaxad.EventAccumulator(model, saved), scores[rows] > 1
        news += accumulator.add(samples[rows], scores[rows], is_alarm, parts[rows][is_alarm])
        saved = json.loads(json.dumps(accumulator.to_dict(), allow_nan=False))
    return news + jaxad.EventAccumulator(model, saved).finish()


def spans_of(model, *stretches):
    return [(e.start, e.raised, e.end) for e in news_of(model, stretches) if e.is_over]


def test_a_gross_reading_is_an_event_at_once_a_slight_one_when_it_lasts(model):
    assert spans_of(model, (CALM, 5), (GROSS, 1), (CALM, 50)) == [(5, 5, 5)]
    assert spans_of(model, (3.9, 1), (CALM, 50), (4, 1), (CALM, 50)) == [(51, 51, 51)]
    assert spans_of(model, (CALM, 5), (SLIGHT, 10), (CALM, 50)) == [(5, 10, 14)]
    assert spans_of(model, *[(SLIGHT, 1), (CALM, 50)] * 20) == []


def test_a_start_is_told_when_the_evidence_suffices_and_an_end_after_the_hold(model):
    stretches = [(SLIGHT, 10), (CALM, 50)]
    told = [len(news_of(model, [(SLIGHT, count)])) for count in (5, 6)]
    assert told == [0, 2]
    start, end = news_of(model, stretches)
    assert (start.samples, start.severity, end.severity) == pytest.approx((6, 3, 5))

    accumulator, ends = jaxad.EventAccumulator(model), []
    for place, score in enumerate([GROSS] + [CALM] * 30):
        samples = Samples.of(np.ones((1, 2)), model.preprocessing)
        news = accumulator.add(samples, [score], [score > 1], np.ones((int(score > 1), 2)))
        ends += [place for event in news if event.is_over]
    assert ends == [RULE.hold]


def test_a_fault_that_hovers_or_returns_is_one_event(model):
    assert spans_of(model, *[(SLIGHT, 8), (UNEASY, 100)] * 5) == [(0, 5, 439)]
    assert spans_of(model, *[(GROSS, 2), (CALM, 18)] * 5) == [(0, 0, 81)]
    assert len(spans_of(model, *[(GROSS, 2), (CALM, 25)] * 5)) == 5


def test_another_cause_is_another_event_and_a_stray_alarm_prolongs_none(model):
    assert spans_of(model, (GROSS, 2), (CALM, 10), (GROSS, 2, "flow")) == [(0, 0, 1), (12, 12, 13)]
    assert spans_of(model, (GROSS, 2), (CALM, 10), (SLIGHT, 1), (CALM, 50)) == [(0, 0, 1)]


def test_an_echo_is_no_part_of_an_event_unless_the_data_ends_in_it(model):
    assert spans_of(model, (1000, 12), (100, 10), (3, 70), (CALM, 60)) == [(0, 0, 11)]
    assert spans_of(model, (1000, 12), (100, 10), (3, 70)) == [(0, 0, 91)]
    rules = (dataclasses.replace(RULE, has_echo=False),)
    forgetful = dataclasses.replace(model, thresholds=Thresholds(1, 1, event_rules=rules))
    assert spans_of(forgetful, (1000, 12), (100, 10), (3, 70), (CALM, 60)) == [(0, 0, 91)]


SCORES = st.sampled_from([CALM, UNEASY, SLIGHT, GROSS, 300.0])
STRETCH = st.tuples(SCORES, st.integers(1, 25)) | st.tuples(SCORES, st.integers(1, 9), st.just(1))


@settings(deadline=None, max_examples=100, derandomize=True)
@given(st.lists(STRETCH, min_size=1, max_size=20), st.lists(st.integers(0, 250), max_size=10))
def test_chunks_and_restarts_change_nothing(model, stretches, cuts):
    news = news_of(model, stretches)
    assert news_of(model, stretches, cuts) == news
    assert [event.is_over for event in news] == [False, True] * (len(news) // 2)
    assert [event.start for event in news[::2]] == [event.start for event in news[1::2]]


def test_events_that_start_together_in_many_units_share_a_number_and_rank_no_unit():
    def event(unit, minute):
        start = pd.Timestamp("2026-01-01") + pd.Timedelta(minutes=minute)
        return Event(unit, start, start, 1, 2.0, "", True, 1, 0, 0, ())

    starts = [("a", 0), ("b", 1), ("a", 60), ("b", 60), ("c", 62), ("d", 64), ("e", 200)]
    numbers = number_common_causes([event(*pair) for pair in starts], dict.fromkeys("abcde", 600))
    assert numbers.fillna(0).tolist() == [0, 0, 1, 1, 1, 1, 0]

    assert number_common_causes([], dict.fromkeys("abc", np.inf)).empty

    table = pd.DataFrame(starts, columns=["unit", "start"]).assign(
        common_cause=numbers, severity=[5.0, 9, 99, 99, 99, 99, 1], causes=list("tuvwxyz")
    )
    ranking = rank_units(table, np.arange(7) >= 4)
    assert ranking.index.tolist()[:3] == ["e", "b", "a"]
    assert ranking["causes of the worst"].tolist()[:3] == ["z", "u", "t"]
