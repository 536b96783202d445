"""`evaluate`, against plain loops over the events that the model gives."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score, roc_auc_score

import jaxad
from jaxad import metrics
from jaxad.kinds import Request
from jaxad.thresholds import Thresholds

pytestmark = pytest.mark.filterwarnings("ignore::jaxad.DataWarning")
START = pd.Timestamp("2026-03-02")


def at(row):
    return START + pd.Timedelta(minutes=10 * row)


def quiet_log(rng, units, rows=1000):
    values = pd.DataFrame(rng.uniform(-1, 1, (rows * len(units), 2)), columns=["heat", "flow"])
    return values.assign(
        time=np.repeat([at(row) for row in range(rows)], len(units)), pump=units * rows
    )


@pytest.fixture(scope="module")
def model():
    history = quiet_log(np.random.default_rng(0), ["A", "B"])
    target = jaxad.FirstThreshold(0.01)
    fitted = jaxad.fit(
        history, method="mahalanobis", request=Request(unit="pump"), threshold=target, probes=0
    )
    return dataclasses.replace(fitted, thresholds=Thresholds(5, 5))


def with_alarms(rng, spans):
    log = quiet_log(rng, ["A", "B"])
    for unit, first, last in spans:
        log.loc[(log.pump == unit) & log.time.between(at(first), at(last)), "heat"] += 50
    return log


def faults_of(*ranges):
    rows = [(unit, at(first), at(last), kind) for unit, first, last, kind in ranges]
    return pd.DataFrame(rows, columns=["unit", "start", "end", "kind"])


@pytest.mark.parametrize("seed", range(4))
def test_the_counts_follow_their_definitions(model, seed):
    rng = np.random.default_rng(seed)

    def draw(count):
        firsts = rng.integers(0, 950, count)
        return list(
            zip(
                rng.choice(["A", "B"], count),
                firsts,
                firsts + rng.integers(0, 40, count),
                strict=True,
            )
        )

    log = with_alarms(rng, draw(12))
    faults = faults_of(
        *[(*span, "ignore" if n < 3 else "fault") for n, span in enumerate(draw(12))]
    )
    events = model.events(log)

    def within(unit, start, end, after=0):
        return (log.pump == unit) & log.time.between(start, end + (at(after) - START))

    covers = [within(e.unit, e.start, e.end) for e in events.itertuples()]
    covered = np.any(covers, 0)
    healthy = ~np.any([within(f.unit, f.start, f.end, 30) for f in faults.itertuples()], 0)
    real = list(faults[faults.kind == "fault"].itertuples())
    caught = [bool(covered[within(f.unit, f.start, f.end, 30)].any()) for f in real]
    false = sum(healthy[rows].all() for rows in covers)
    precision = sum(caught) / (sum(caught) + false) * (1 - covered[healthy].mean())
    labels = np.any([within(f.unit, f.start, f.end) for f in real], 0)
    ranked = labels | ~np.any([within(f.unit, f.start, f.end) for f in faults.itertuples()], 0)
    scores = model.predict(log).score[ranked]

    measured = model.evaluate(log.sample(frac=1, random_state=0), faults)
    assert [fault["caught"] for fault in measured["each_fault"]] == caught
    expected = {
        "faults": 9,
        "caught": sum(caught),
        "false_events": false,
        "false_events_per_week": false / (healthy.sum() / 1008),
        "in_alarm": covered[healthy].mean(),
        "f1": 2 / (1 / precision + 9 / sum(caught)),
        "auroc": roc_auc_score(labels[ranked], scores),
        "average_precision": average_precision_score(labels[ranked], scores),
    }
    assert {name: measured[name] for name in expected} == pytest.approx(expected)


def test_a_delay_a_warning_and_an_event_that_was_already_open(model, rng):
    log = with_alarms(rng, [("A", 103, 110), ("A", 295, 400), ("B", 500, 501)])
    spans = [(100, 110), (300, 320), (350, 360), (500, 510)]
    measured = model.evaluate(log, faults_of(*[("A", *span, "fault") for span in spans]))
    delays = [(fault["delay_samples"], fault["delay_seconds"]) for fault in measured["each_fault"]]
    assert delays == [(3, 1800), (-5, -3000), (0, 0), (None, None)]
    assert measured["each_fault"][0]["start"] == "2026-03-02T16:40:00"


def test_labels_give_what_their_ranges_do(model, rng):
    log = with_alarms(rng, [("A", 103, 110), ("B", 500, 501)])
    labels = (log.pump == "A") & log.time.between(at(100), at(120))
    expected = model.evaluate(log, faults_of(("A", 100, 120, "fault")))
    assert model.evaluate(log, labels.to_numpy(int)) == expected
    assert model.evaluate(log.assign(broken=labels), "broken") == expected
    assert model.evaluate(log.assign(label=labels.astype(int))) == expected


@pytest.mark.parametrize(
    ("text", "end"),
    [
        ("Unit;Start;End;Note\na;03.03.2026 00:00;03.03.2026 05:00;seal\n", "03-03T05:00"),
        ("unit,start,end\nA,2026-03-03,2026-03-03\n", "03-03T23:50"),
        ("pump,start,end\nA,20260303,20260303\n", "03-03T23:50"),
        ("unit,start,end,kind\nA,2026-03-03 00:00:00,2026-03-04 00:00:00,Fault\n", "03-04T00:00"),
        ("unit,start,end\nA,2026-03-03 00:00,\n", "03-08T22:30"),
        (
            "unit,start,end\nA,2026-03-03,2026-03-03\nA,2025-01-01,2025-01-02\nZ,2026-03-03,\n",
            "03-03T23:50",
        ),
    ],
)
def test_a_maintenance_log_is_read_however_it_was_written(model, rng, tmp_path, text, end):
    (tmp_path / "faults.csv").write_text(text)
    (fault,) = model.evaluate(with_alarms(rng, []), tmp_path / "faults.csv")["each_fault"]
    assert (fault["unit"], fault["start"], fault["end"]) == (
        "A",
        "2026-03-03T00:00:00",
        f"2026-{end}:00",
    )


def test_faults_that_the_data_lacks_are_told_of_and_none_at_all_is_no_error(model, rng, tmp_path):
    log = with_alarms(rng, [("A", 5, 6)])
    with pytest.warns(jaxad.DataWarning, match="left out 1 fault"):
        measured = model.evaluate(log, faults_of(("A", 2000, 2010, "fault")))
    assert (measured["faults"], measured["false_events"], measured["auroc"]) == (0, 1, None)
    (tmp_path / "none.csv").write_text("unit,start,end,kind\n")
    assert model.evaluate(log, str(tmp_path / "none.csv")) == measured


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"kind": "leak"}, "fault or ignore"),
        ({"end": at(1)}, "before its start"),
        ({"start": None}, "is empty"),
    ],
)
def test_a_bad_range_is_refused(model, rng, change, words):
    faults = faults_of(("A", 10, 20, "fault"), ("B", 10, 20, "fault"))
    faults.loc[1, list(change)] = list(change.values())
    with pytest.raises(jaxad.InputError, match=words):
        model.evaluate(with_alarms(rng, []), faults)
    with pytest.raises(jaxad.InputError, match="--faults"):
        model.evaluate(with_alarms(rng, []))


def test_a_tables_faults_are_ranges_of_ids_with_no_rows_of_grace(rng):
    rows = rng.uniform(-1, 1, (700, 3))
    model = dataclasses.replace(
        jaxad.fit(rows[:500], method="mahalanobis"), thresholds=Thresholds(30, 30)
    )
    rows[[510, 560], 0] += 20
    measured = model.evaluate(
        rows[500:], pd.DataFrame({"start": [8, 50, 190], "end": [12, 55, 999]})
    )
    assert (measured["faults"], measured["caught"], measured["false_events"]) == (3, 1, 1)
    assert measured["each_fault"][0]["delay_samples"] == 2
    assert measured["false_events_per_week"] is None


def vus_by_loops(scores, labels, buffer):
    faulty = np.flatnonzero(labels)
    starts = [i for i in faulty if i - 1 not in faulty]
    ends = [i for i in faulty if i + 1 not in faulty]
    cuts = np.sort(scores)[::-1][np.linspace(0, len(scores) - 1, 250).astype(int)]
    areas = []
    for width in range(buffer + 1):
        reach, credit, groups = width // 2, labels.astype(float), []
        for start, end in zip(starts, ends, strict=True):
            for away in range(1, reach + 1):
                for place in {start - away, end + away} & set(range(len(labels))):
                    credit[place] = min(1, credit[place] + np.sqrt(1 - away / width))
            span = set(range(start - reach, end + reach + 1))
            groups.append(span | groups.pop() if groups and span & groups[-1] else span)
        area, before = 0, 0
        for cut in cuts:
            alarms = scores >= cut
            hits = credit[alarms].sum()
            found = np.mean([bool(group & set(np.flatnonzero(alarms))) for group in groups])
            recall = found * min(1, hits / (len(faulty) + credit[alarms & ~labels].sum() / 2))
            area += (recall - before) * hits / alarms.sum()
            before = recall
        areas.append(area)
    return np.mean(areas)


def test_vus_pr_matches_plain_loops(rng):
    labels = np.isin(np.arange(120), [1, 2, 30, 31, 32, 37, 38, 80, 119])
    scores = np.round(rng.normal(size=120) + np.roll(labels, 2), 1)
    assert metrics.vus_pr(scores, labels, 8) == pytest.approx(vus_by_loops(scores, labels, 8))


@pytest.mark.slow
def test_the_command_prints_it_and_the_report_shows_what_was_missed(
    model, rng, tmp_path, jaxad_command, open_in_browser
):
    log = with_alarms(rng, [("A", 103, 110), ("B", 500, 501)])
    faults = faults_of(("A", 100, 110, "fault"), ("B", 700, 710, "fault"))
    jaxad.save(model, tmp_path / "model")
    log.to_csv(tmp_path / "new.csv", index=False)
    faults.to_csv(tmp_path / "faults.csv", index=False)
    flags = ["--faults", tmp_path / "faults.csv", "--report", tmp_path / "report.html"]
    outcome = jaxad_command("evaluate", tmp_path / "model", tmp_path / "new.csv", *flags)
    assert json.loads(outcome.out) == model.evaluate(log, faults)
    page = open_in_browser(tmp_path / "report.html")
    for words in ("Caught 1 of 2", "MISSED", "caught after 30 min", "Which units need attention"):
        assert words in page["text"]
    assert not page["overflows"]
    overwriting = jaxad_command(
        "evaluate", tmp_path / "model", tmp_path / "new.csv", *flags[:2], "--out", flags[1]
    )
    assert overwriting.refused("left alone")


@pytest.mark.slow
def test_recordings_are_judged_by_their_folders(write_clips, tmp_path):
    model = jaxad.fit(write_clips(tmp_path / "history", [None] * 40))
    write_clips(tmp_path / "new/normal", [None] * 10, seed=1)
    write_clips(tmp_path / "new/abnormal", ["leak"] * 5, seed=2)
    measured = model.evaluate(tmp_path / "new")
    table = model.predict(tmp_path / "new")
    assert measured["auroc"] == pytest.approx(
        roc_auc_score(table.id.str.contains("abn"), table.score)
    )
    assert (measured["faults"], measured["caught"]) == (1, 1)


def test_a_review_serves_as_the_faults(rng):
    model = jaxad.fit(rng.normal(size=(1000, 2)), method="mahalanobis")
    rows = np.zeros((300, 2))
    rows[[50, 150, 250]] = 20
    measured = model.evaluate(rows, model.events(rows).assign(real=["yes", "no", ""]))
    assert (measured["faults"], measured["caught"], measured["false_events"]) == (1, 1, 1)
