"""Slow channels in instruments' files are a log, and fast ones in LabVIEW's text are vibration."""

import nptdms
import numpy as np
import pandas as pd
import pytest
import pyuff
import scipy.io

import jaxad
from jaxad import DataWarning, InputError
from jaxad.data import Request, Vibration, read_samples
from jaxad.data.formats.tables import read_table

COUNT = 300
FLOW, LEVEL = np.random.default_rng(0).normal(size=(2, COUNT)).round(3)
SENSORS = {"flow": FLOW, "level": LEVEL}
NOON = np.datetime64("2024-05-01T12:00:00", "us")


def save_tdms(path, *groups):
    """Each group is its channels, and the properties that they share."""
    with nptdms.TdmsWriter(path) as writer:
        for number, (channels, properties) in enumerate(groups):
            writer.write_segment(
                [nptdms.ChannelObject(f"g{number}", *each, properties) for each in channels.items()]
            )
    return path


def waveform(step, start=NOON, **more):
    return {"wf_increment": float(step), "wf_start_time": start, **more}


def times_at(step, count=COUNT):
    return NOON + np.arange(count) * np.timedelta64(round(1e6 * step), "us")


def assert_is_log(samples, step, is_dated=True):
    assert samples.preprocessing.name == "log"
    assert samples.preprocessing.names == list(SENSORS)
    np.testing.assert_allclose(samples.data, np.c_[FLOW, LEVEL], atol=1e-6)
    if is_dated:
        np.testing.assert_array_equal(samples.times, times_at(step))
    else:
        np.testing.assert_array_equal(samples.elapsed, times_at(step) - NOON)


@pytest.mark.parametrize("step", [0.1, 1, 60])
def test_a_slow_tdms_is_a_log_with_its_times_and_names(tmp_path, step):
    path = save_tdms(tmp_path / "a.tdms", (SENSORS, waveform(step)))
    assert_is_log(read_samples(path), step)
    assert read_samples(tmp_path).is_utc
    save_tdms(path, (SENSORS, {"wf_increment": float(step)}))
    assert_is_log(read_samples(path), step, is_dated=False)
    save_tdms(path, ({"Stamp": times_at(step)} | SENSORS, {}))
    assert_is_log(read_samples(path), step)


def test_a_tdms_log_scores_as_its_csv_does(tmp_path):
    path = save_tdms(tmp_path / "a.tdms", (SENSORS, waveform(1)))
    frame = pd.DataFrame({"time": pd.to_datetime(times_at(1), utc=True)} | SENSORS)
    frame.to_csv(tmp_path / "a.csv", index=False)
    model = jaxad.fit(path, method="pca")
    pd.testing.assert_frame_equal(model.predict(path), model.predict(tmp_path / "a.csv"))


def test_files_and_groups_that_follow_each_other_are_one_log(tmp_path):
    halves = [
        ({name: v[first : first + 150] for name, v in SENSORS.items()}, waveform(1, start))
        for first, start in ((0, NOON), (150, times_at(1)[150]))
    ]
    assert_is_log(read_samples(save_tdms(tmp_path / "1.tdms", *halves)), 1)
    save_tdms(tmp_path / "1.tdms", halves[0])
    save_tdms(tmp_path / "2.tdms", halves[1])
    (tmp_path / "plot.png").touch()
    with pytest.warns(DataWarning, match=r"plot\.png"):
        assert_is_log(read_samples(tmp_path), 1)


def test_channels_of_two_rates_meet_at_their_times(tmp_path):
    fast = ({"flow": FLOW}, waveform(0.1, unit_string="l/s"))
    table = read_table(save_tdms(tmp_path / "a.tdms", fast, ({"flow": LEVEL[::5]}, waveform(0.5))))
    assert list(table.frame) == ["time", "g0/flow", "g1/flow"]
    assert table.units == {"g0/flow": "l/s"}
    np.testing.assert_array_equal(table.frame["g0/flow"], FLOW)
    expected = np.where(np.arange(COUNT) % 5, np.nan, LEVEL)
    np.testing.assert_array_equal(table.frame["g1/flow"], expected)


def test_switches_words_and_repeated_times_are_kept(tmp_path):
    channels = {"Time": np.repeat(times_at(1, 150), 2), "flow": FLOW, "open": FLOW > 0}
    channels["mode"] = np.where(LEVEL > 0, "auto", "hand").tolist()
    table = read_table(save_tdms(tmp_path / "a.tdms", (channels, {})))
    np.testing.assert_array_equal(table.frame["flow"], FLOW)
    np.testing.assert_array_equal(table.numbers("open"), FLOW > 0)
    assert table.frame["mode"].tolist() == channels["mode"]


def test_what_is_still_vibration(tmp_path):
    fast = ({"ai0": FLOW}, waveform(1 / 8000))
    path = save_tdms(tmp_path / "a.tdms", fast, ({"temp": LEVEL}, waveform(1)))
    with pytest.warns(DataWarning, match="of which the first is read"):
        assert read_samples(path).preprocessing.sample_rate == 8000
    save_tdms(path, ({"accel": FLOW}, {"wf_increment": 1.0}))
    with pytest.raises(InputError, match="does not say its sample rate"):
        read_samples(path)


@pytest.mark.parametrize(
    ("pace", "is_dated"),
    [
        ({"fs": 10}, False),
        ({"dt": 0.1}, False),
        ({"t": np.arange(COUNT) / 10}, False),
        ({"time_ms": np.arange(COUNT) * 100.0}, False),
        ({"time": 739373.5 + np.arange(COUNT) / 864000}, True),  # MATLAB's datenum
    ],
)
def test_a_slow_mat_file_is_a_log(tmp_path, pace, is_dated):
    scipy.io.savemat(tmp_path / "a.mat", {"rig": pace | SENSORS})
    assert_is_log(read_samples(tmp_path), 0.1, is_dated)


@pytest.mark.parametrize("step", [0.1, 1])
def test_a_slow_uff_is_a_log(tmp_path, step):
    shared = {"type": 58, "func_type": 1, "id3": "01-May-24 12:00:00", "binary": 0}
    shared |= {"rsp_node": 1, "rsp_dir": 1, "ref_node": 0, "ref_dir": 0, "abscissa_spacing": 1}
    shared |= {"abscissa_spec_data_type": 17, "ordinate_spec_data_type": 0}
    shared |= {"orddenom_spec_data_type": 0, "x": step * np.arange(COUNT)}
    responses = [shared | {"id1": name, "data": values} for name, values in SENSORS.items()]
    pyuff.UFF(str(tmp_path / "a.uff")).write_sets(responses, mode="add")
    assert_is_log(read_samples(tmp_path), step)


def save_lvm(path, rate, step, has_x=True):
    lines = ["LabVIEW Measurement\t", "Separator\tTab", "***End_of_Header***\t", "Channels\t1"]
    lines += ["Date\t2024/05/01", "Time\t12:00:00", "X0\t0", f"Delta_X\t{step}"]
    lines += ["***End_of_Header***", "X_Value\tai0\tComment"]
    lines += [f"{n / rate:.6f}" * has_x + f"\t{x}" for n, x in enumerate(np.tile(FLOW, 10))]
    text = "\r\n".join([*lines, ""])
    path.write_text(text.replace(".", ",") if "," in step else text, newline="")
    return path


@pytest.mark.parametrize(
    ("rate", "step", "has_x"),
    [
        (25600, "3.906250E-5", False),
        (25600, "0.000039", True),
        (5120, "0,000195", True),
        (10000, "0.000100", False),
    ],
)
def test_a_fast_lvm_is_vibration_at_its_delta_x(tmp_path, rate, step, has_x):
    for name in ("1.lvm", "2.lvm"):
        save_lvm(tmp_path / name, rate, step, has_x)
    samples = read_samples(tmp_path)
    assert samples.preprocessing.sample_rate == rate
    expected = Vibration(rate).spectrograms(np.tile(FLOW, (2, 10)))
    np.testing.assert_allclose(samples.data.spectrograms(), expected, atol=1e-3)


def test_an_lvm_is_read_as_it_is_asked_for(tmp_path):
    path = save_lvm(tmp_path / "a.lvm", 1000, "0.001000")
    log = read_samples(path).preprocessing
    assert log.name == "log"
    assert read_samples(path, None, Request(kind="vibration")).preprocessing.sample_rate == 1000
    save_lvm(path, 25600, "0.000039", has_x=False)
    with pytest.warns(DataWarning, match="has a row every 3.9e-05 s"):
        assert len(read_samples(path, log)) == 10 * COUNT
    assert read_samples(path, Vibration(25600)).preprocessing.sample_rate == 25600
    with pytest.raises(InputError, match="where 12000 Hz is expected"):
        read_samples(path, Vibration(12000))
