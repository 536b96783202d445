"""From a messy file through a saved model to the decisions of its clean twin."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.plant import melted, pump, write

pytestmark = pytest.mark.slow

TRAIN, TEST = pump(0, 300), pump(1, 100, "2024-10-27 01:10")
TEST.loc[80:, "pressure"] += 4
QUICK = ("--method", "mahalanobis")


@pytest.fixture
def scored(jaxad_command, tmp_path):
    def run(train, test, *flags):
        model = tmp_path / "model"
        fitted = jaxad_command("fit", write(tmp_path / "a.csv", train), "--out", model, *flags)
        assert fitted.status == 0, fitted.err
        return jaxad_command("score", model, write(tmp_path / "b.csv", test)).table

    return run


def check_decisions(found, expected):
    assert len(found) == len(expected)
    assert (found.decision.to_numpy() == expected.decision.to_numpy()).mean() >= 0.95
    assert (found.decision[-20:] == "anomaly").mean() >= 0.9


def set_back(frame):
    """The clock shows the hour from 02:00 twice."""
    is_later = frame.time >= pd.Timestamp("2024-10-27 02:20")
    return frame.assign(
        time=frame.time + pd.Timedelta("40min") - pd.to_timedelta(is_later.astype(int), "h")
    )


def late(frame):
    times = frame.time.copy()
    times[[10, 11, 40]] = times[[11, 10, 39]].to_numpy()
    return frame.assign(time=times)


def with_run_hours(frame):
    return frame.assign(hours=8000 + (frame.time - TRAIN.time[0]) // pd.Timedelta("6min") / 10)


def with_sentinels(frame):
    return frame.assign(pressure=frame.pressure.mask(frame.index % 120 == 119, -9999))


@pytest.mark.parametrize("mess", [melted, set_back, late, with_run_hours, with_sentinels])
def test_the_decisions_are_those_of_the_clean_log(scored, mess):
    check_decisions(scored(mess(TRAIN), mess(TEST), *QUICK), scored(TRAIN, TEST, *QUICK))


def test_a_slow_sensor_stands_until_its_next_reading(scored):
    sparse = [f.assign(pressure=f.pressure.where(f.index % 5 == 0)) for f in (TRAIN, TEST)]
    check_decisions(scored(*sparse, *QUICK), scored(*(f.ffill() for f in sparse), *QUICK))


def test_coarser_rounding_does_not_alarm(scored, rng):
    train, test = (f.assign(flow=f.flow + rng.random(len(f)) / 100) for f in (TRAIN, TEST))
    train, test = (f.assign(total=f.flow + f.current) for f in (train, test))
    rounded = test.round(dict.fromkeys(test.columns[1:], 1))
    check_decisions(scored(train, rounded, *QUICK), scored(train, test, *QUICK))


def test_interleaved_machines_are_judged_as_each_alone(scored):
    def both(frame):
        other = frame.assign(pressure=frame.pressure + 4, machine="b")
        return pd.concat([frame.assign(machine="a"), other]).sort_values("time", kind="stable")

    found, alone = (
        scored(both(TRAIN), both(TEST), *QUICK, "--unit", "machine"),
        scored(TRAIN, TEST, *QUICK),
    )
    check_decisions(found[::2], alone)
    check_decisions(found[1::2], alone)


def test_rows_after_a_weekend_are_judged_as_a_file_of_their_own(scored):
    monday = TEST[25:].assign(time=TEST.time + pd.Timedelta("2D"))
    found = scored(TRAIN, pd.concat([TEST[:25], monday]))
    np.testing.assert_allclose(found.score[25:], scored(TRAIN, monday).score, rtol=1e-3)
    assert (found.decision[25:35] == "normal").all()


def test_calibrating_on_the_training_file_promises_nothing(scored, jaxad_command, tmp_path):
    scored(TRAIN, TEST, *QUICK)
    outcome = jaxad_command("calibrate", tmp_path / "model", tmp_path / "a.csv")
    assert not json.loads(outcome.out)["guaranteed"] and "training" in outcome.err
