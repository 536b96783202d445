"""Folders of files with no header: sensors are joined, a series is stacked, and doubt refused."""

import numpy as np
import pytest

from jaxad import InputError
from tests.plant import SENSORS, check, pump, read, write

LOG = pump()


def save(folder, frames):
    for name, frame in frames.items():
        write(folder / name, frame, header=False)
    return folder


def by_sensor(log, columns=("time",), names=SENSORS):
    return {f"{name}.csv": log[[*columns, s]] for name, s in zip(names, SENSORS, strict=True)}


@pytest.mark.parametrize("columns", [["time"], ["epoch"], ["date", "clock"]], ids=str)
def test_files_with_the_same_times_become_columns(columns, tmp_path):
    def folder_of(name, log):
        epoch = log.time.to_numpy("M8[s]").astype(int)
        spelt = log.assign(epoch=epoch, date=log.time.dt.date, clock=log.time.dt.time)
        return save(tmp_path / name, by_sensor(spelt, columns))

    fitted, warnings = read(folder_of("train", LOG))
    check(fitted, LOG)
    assert "each becomes a column" in warnings
    later = pump(1, start="2024-03-05")
    check(read(folder_of("later", later), fitted)[0], later)
    check(read(write(tmp_path / "wide.csv", later), fitted)[0], later)


def test_numbered_channels_are_sensors(tmp_path):
    names = ["ch1", "ch2", "ch3", "ch4"]
    samples = read(save(tmp_path, by_sensor(LOG, names=names)))[0]
    check(samples, LOG.set_axis(["time", *names], axis=1), names)


def test_a_bad_cell_is_placed_in_its_own_file(tmp_path):
    log = LOG.astype({"flow": object})
    log.loc[7, "flow"] = "1.2.3x"
    with pytest.raises(InputError, match=r"flow\.csv, line 8"):
        read(save(tmp_path, by_sensor(log)))


@pytest.mark.parametrize(
    "frames",
    [
        by_sensor(LOG, columns=()),
        by_sensor(LOG, names=["p1", "p2", "p3", "p4"]),
        {"flow.csv": LOG[["time", "flow"]], "current.csv": LOG[["time", "current"]][1::3]},
        {"inlet.csv": LOG[SENSORS[:2]], "outlet.csv": LOG[SENSORS[2:]]},
    ],
    ids=["no times", "numbered", "two rates", "two columns"],
)
def test_what_may_be_sensors_is_refused_until_the_user_says(frames, tmp_path):
    with pytest.raises(InputError, match=r"another sensor.*--unit file.*--no-long"):
        read(save(tmp_path, frames))
    rows = sum(map(len, frames.values()))
    assert len(read(tmp_path, long=())[0]) == rows
    fleet = read(tmp_path, unit="file")[0]
    assert len(fleet) == len(read(tmp_path, fleet)[0]) == rows


@pytest.mark.parametrize("columns", [["time", "flow"], ["flow"]], ids=str)
@pytest.mark.parametrize(
    "names",
    [
        ["2024-03-04.csv", "2024-03-05.csv", "2024-03-06.csv"],
        ["log.csv.2", "log.csv.1", "log.csv"],
        ["monday.csv", "tuesday.csv", "wednesday.csv"],
        ["day1/sensor.csv", "day2/sensor.csv", "day3/sensor.csv"],
        ["sensor_20240304.csv", "sensor_20240305.csv", "sensor_20240306.csv"],
    ],
    ids=lambda names: names[0],
)
def test_a_series_is_stacked(names, columns, tmp_path):
    frames = {name: LOG[columns][20 * i : 20 * i + 20] for i, name in enumerate(names)}
    samples = read(save(tmp_path, frames))[0]
    np.testing.assert_allclose(samples.data[:, 0], LOG.flow, rtol=1e-6)


def test_files_that_follow_in_time_are_stacked_whatever_their_names(tmp_path):
    log = LOG[["time", "flow"]]
    assert len(read(save(tmp_path, {"before.csv": log[:32], "later.csv": log[30:]}))[0]) == 62
