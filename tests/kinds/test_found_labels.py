"""A column that marks the faults is used without `--label`, or the data is refused."""

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad import InputError
from jaxad.kinds import Request
from tests.plant import SENSORS, melted, pump, read, write

LOG = pump(rows=200)
IS_FAULT = np.isin(np.arange(200), np.arange(120, 150))
ZERO_ONE = IS_FAULT.astype(int)


def words(normal, fault):
    return np.where(IS_FAULT, fault, normal)


@pytest.fixture
def csv(tmp_path):
    return lambda frame: write(tmp_path / "a.csv", frame)


@pytest.fixture
def fitted(tmp_path):
    return read(write(tmp_path / "clean.csv", LOG.assign(status="Normal")))[0]


@pytest.mark.parametrize("dropped", [[], ["time"]], ids=["log", "table"])
@pytest.mark.parametrize(
    "columns",
    [
        *({name: ZERO_ONE} for name in ("label", "Anomaly", "fault", "is_fault", "isFault", "y")),
        {"faulty": IS_FAULT},
        {"status": words("Normal", "Attack")},
        {"class": words("OK", "NOK")},
        {"anomaly": ZERO_ONE, "changepoint": np.abs(np.diff(ZERO_ONE, prepend=0))},
        {"label": ZERO_ONE, "anomaly": IS_FAULT, "outlier": 0},
        {"fault": words("", "wear"), "label": ZERO_ONE},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_a_clear_label_is_used_in_training_and_in_updating(columns, dropped, csv, fitted):
    path = csv(LOG.drop(columns=dropped).assign(**{"status": "Normal"} | columns))
    training = read(path)[0]
    assert set(training.preprocessing.names) - {"status"} == set(SENSORS)
    np.testing.assert_array_equal(training.labels, ZERO_ONE)
    np.testing.assert_array_equal(read(path, fitted, seeks_label=True)[0].labels, ZERO_ONE)
    assert read(path, fitted)[0].labels is None
    assert read(path, ignore=list(columns))[0].labels is None


@pytest.mark.parametrize(
    ("columns", "cause", "answer"),
    [
        ({"label": words(1, -1)}, "unclear.*--normal.*--label.*--ignore", {"normal": ["1"]}),
        ({"fault": ZERO_ONE * (np.arange(200) % 3 + 1)}, "unclear", {"normal": ["0"]}),
        ({"class": 1 - ZERO_ONE}, "unclear", {"normal": ["1"]}),
        ({"fault": words("", "1")}, "line 2.*empty cell.*--ignore", {"normal": ["none"]}),
        ({"fault": words("none", "wear")}, "unclear", {"normal": ["none"]}),
        ({"fault": ZERO_ONE, "anomaly": np.roll(ZERO_ONE, 9)}, "different", {"label": "fault"}),
    ],
    ids=["signs", "codes", "mostly 1", "empty", "none", "two"],
)
def test_an_unclear_label_is_refused_until_the_user_answers(columns, cause, answer, csv, fitted):
    path = csv(LOG.assign(status="Normal", **columns))
    for model in (None, fitted):
        with pytest.raises(InputError, match=cause):
            read(path, model, seeks_label=True)
        answered = read(path, model, seeks_label=True, **answer)[0]
        np.testing.assert_array_equal(answered.labels, ZERO_ONE)
        assert read(path, model, seeks_label=True, ignore=list(columns))[0].labels is None


@pytest.mark.parametrize(
    "columns",
    [{"label": np.nan}, {"target": 50}, {"y": 0}, {"decision": words("normal", "anomaly")}],
    ids=lambda columns: ",".join(columns),
)
def test_what_says_nothing_of_faults_is_no_label(columns, csv):
    assert read(csv(LOG.assign(**columns)))[0].labels is None


def test_a_column_with_another_job_is_no_label(csv):
    path = csv(LOG.assign(label=ZERO_ONE))
    for job in ({"use": ["label"]}, {"context": ["label"]}, {"unit": "label"}):
        training = read(path, **job)[0]
        assert training.labels is None
        assert read(path, training, seeks_label=True)[0].labels is None


def test_a_file_of_nothing_but_faults(csv, fitted):
    assert read(csv(LOG.assign(status="Attack")), fitted, seeks_label=True)[0].labels.all()


def test_a_row_with_no_readings_needs_no_label(csv):
    frame = LOG.assign(label=ZERO_ONE.astype(float))
    frame.loc[5, [*SENSORS, "label"]] = np.nan
    samples = read(csv(frame))[0].without_blanks()
    np.testing.assert_array_equal(samples.labels, np.delete(ZERO_ONE, 5))


def test_a_later_file_without_a_header(csv, tmp_path):
    frame = LOG.assign(anomaly=ZERO_ONE)
    later = write(tmp_path / "later.csv", frame, header=False)
    samples = read(later, read(csv(frame))[0], seeks_label=True)[0]
    np.testing.assert_array_equal(samples.labels, ZERO_ONE)


def test_in_long_form_any_reading_marks_its_row(csv):
    long = melted(LOG)
    is_marked = long.time.isin(LOG.time[IS_FAULT]) & (long.tag == "flow")
    np.testing.assert_array_equal(read(csv(long.assign(fault=is_marked)))[0].labels, ZERO_ONE)


def test_fit_leaves_the_marked_rows_out_and_refine_judges_all(csv, jaxad_command, tmp_path):
    frame = LOG[SENSORS].assign(flow=LOG.flow + 60 * IS_FAULT, anomaly=ZERO_ONE)
    faults = frame.loc[IS_FAULT, SENSORS]
    assert (jaxad.fit(frame, method="knn").decide(faults) == 1).all()
    on_all = jaxad.fit(frame, method="knn", request=Request(ignore=["anomaly"]))
    assert (on_all.decide(faults) == 1).mean() < 0.5
    outcome = jaxad_command("fit", csv(frame), "--method", "knn", "--out", tmp_path / "model")
    assert "'anomaly' is taken for the label, and marks 30 of 200" in outcome.err
    assert (jaxad.load(tmp_path / "model").decide(faults) == 1).all()
    unclear = csv(pd.concat([frame[SENSORS], pd.Series(words(1, -1), name="label")], axis=1))
    assert len(jaxad_command("refine", unclear).table) == 200
