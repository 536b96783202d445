"""Vibration as MATLAB, LabVIEW and modal analysers save it, and folders of snapshots."""

import h5py
import nptdms
import numpy as np
import pandas as pd
import pytest
import scipy.io

from jaxad import DataWarning, InputError
from jaxad.data import Request, Vibration, read_samples
from jaxad.data.formats import limits
from jaxad.data.formats.vibration import find_runs, holds_runs, read_run

X, Y, Z = np.random.default_rng(0).normal(size=(3, 800)).round(3)
TIME = np.arange(800) / 8000
NOON = np.datetime64("2024-05-01T12:00:00", "us")
pytestmark = pytest.mark.filterwarnings("ignore:.*of which the first is read")


def read(path, *arguments, **options):
    ((name, files),) = find_runs(path).items()
    return read_run(name, files, *arguments, **options)


def assert_is(run, signal, rate, column):
    np.testing.assert_allclose(run.signal, np.atleast_2d(signal), atol=1e-6)
    assert (run.sample_rate, run.column) == (rate, column)


def save_hdf5(path, variables):
    """As MATLAB's `save -v7.3` lays it out. A list is an array of structs."""

    def put(group, name, value):
        if isinstance(value, dict | list):
            node, kind = group.create_group(name), "struct"
            for key in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    put(node, key, value[key])
                else:
                    links = [[put(refs, str(len(refs)), own[key]).ref] for own in value]
                    node.create_dataset(key, data=links, dtype=h5py.ref_dtype)
        else:
            kind = "char" if isinstance(value, str) else "double"
            array = np.array([*map(ord, value)], "u2") if kind == "char" else np.array(value, float)
            node = group.create_dataset(name, data=np.atleast_2d(array).T, compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        refs = file.create_group("#refs#")
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_old(path, variables):
    def plain(value):
        if isinstance(value, list):
            return np.array([tuple(own.values()) for own in value], [(k, "O") for k in value[0]])
        return {k: plain(v) for k, v in value.items()} if isinstance(value, dict) else value

    scipy.io.savemat(path, plain(variables), do_compression=True)


def save_tdms(path, channels, group="Vibration", **properties):
    with nptdms.TdmsWriter(path) as writer:
        for half in (slice(400), slice(400, None)):
            writer.write_segment(
                [nptdms.ChannelObject(group, k, v[half], properties) for k, v in channels.items()]
            )


def uff_58(values, node=1, kind=1, step=1 / 51200, order=None):
    """Single precision, by the records of the format's specification."""
    binary = order and f"b{'<>'.index(order) + 1:6}{2:6}{11:12}{4 * len(values):12}{0:6}{0:6}"
    lines = [
        "    -1",
        f"    58{binary or ''}",
        "NONE",
        "NONE",
        "01-May-24 12:00:00",
        "NONE",
        "NONE",
    ]
    lines += [f"{kind:5}{0:10}{0:5}{0:10} {'NONE':10}{node:10}{3:4} {'NONE':10}{0:10}{0:4}"]
    lines += [f"{2:10}{len(values):10}{1:10}{0:13.5E}{step:13.5E}{0:13.5E}"]
    lines += [f"{axis:10}{0:5}{0:5}{0:5} {'NONE':20} {'NONE':20}" for axis in (17, 12, 0, 0)]
    rows = ["".join(f"{v:13.5E}" for v in values[i : i + 6]) for i in range(0, len(values), 6)]
    body = values.astype(f"{order}f4").tobytes() if order else "\r\n".join([*rows, ""]).encode()
    return "\r\n".join([*lines, ""]).encode() + body + b"    -1\r\n"


LAYOUTS = {
    "cwru": ({"X097_BA_time": Z, "X097_DE_time": X, "X097_FE_time": Y, "X097RPM": 1796}, "DE_time"),
    "cwru with another's": ({"X096_DE_time": Y, "X097_DE_time": X}, "DE_time"),
    "mfpt": ({"bearing": {"rate": 250, "load": "270", "gs": X[:, None], "sr": 8000}}, "gs"),
    "paderborn": (
        {
            "N15_K001_1": {
                "X": [{"Name": "t", "Data": TIME[::16]}, {"Name": "t", "Data": TIME}],
                "Y": [
                    {"Name": "force", "Data": Z[::16]},
                    {"Name": "phase_current_1", "Data": Y},
                    {"Name": "vibration_1", "Data": X},
                ],
            }
        },
        "vibration_1",
    ),
    "beside a speed": ({"rpm": 1500 + Y, "signal": X, "Fs": 8000}, "signal"),
    "columns": ({"data": np.column_stack([TIME, X, Y]), "dt": 1 / 8000}, "data(:,2)"),
    "rows": ({"data": np.stack([X, Y, Z]), "sample_rate": 8000}, "data(1,:)"),
}


@pytest.mark.filterwarnings("ignore:.*8000 Hz that their times")
@pytest.mark.parametrize("save", [save_old, save_hdf5])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_matlabs_layouts_in_both_versions(tmp_path, save, layout):
    variables, column = LAYOUTS[layout]
    save(tmp_path / "97.mat", variables)
    assert holds_runs(tmp_path) and holds_runs(tmp_path / "97.mat")
    assert_is(read(tmp_path, 8000 if "cwru" in layout else None), X, 8000, column)


def test_a_model_finds_its_channel_in_another_of_cwrus_files(tmp_path):
    scipy.io.savemat(tmp_path / "97.mat", {"X097_DE_time": X, "X097_FE_time": Y}, format="4")
    scipy.io.savemat(tmp_path / "105.mat", {"X105_FE_time": Y, "X105_DE_time": X})
    with pytest.warns(DataWarning, match="DE_time, FE_time.*--config.vibration.column"):
        read(tmp_path / "97.mat", 8000)
    first = read_samples(tmp_path / "97.mat", Vibration(8000, column="DE_time"))
    second = read_samples(tmp_path / "105.mat", first.preprocessing)
    np.testing.assert_array_equal(first.data.frames, second.data.frames)
    assert_is(read(tmp_path / "105.mat", 8000, column="fe"), Y, 8000, "FE_time")
    with pytest.raises(InputError, match="'time' may be any of"):
        read(tmp_path / "105.mat", 8000, column="time")
    with pytest.raises(InputError, match="does not say its sample rate"):
        read(tmp_path / "105.mat")


def test_tdms_gives_its_rate_its_start_and_its_channels(tmp_path):
    path = tmp_path / "a.tdms"
    save_tdms(path, {"Tacho": Z, "ai0": X, "ai1": Y}, wf_increment=1 / 25600, wf_start_time=NOON)
    assert_is(read(path), X, 25600, "ai0")
    assert_is(read(path, 8000, 1), Y, 25600, "ai1")
    assert_is(read(path, column="Vibration/Tacho"), Z, 25600, "Tacho")
    assert read(path).times == [NOON]
    save_tdms(
        path, {"Time": NOON + (1e6 * TIME).round().astype("m8[us]"), "x": X}, wf_increment=1.0
    )
    with pytest.warns(DataWarning, match="8000 Hz that their times"):
        assert_is(read(path), X, 8000, "x")
    save_tdms(path, {"x": X}, wf_increment=1 / 8000)
    path.write_bytes(path.read_bytes()[:-800])
    with pytest.warns(DataWarning, match="unfinished"):
        assert_is(read(path), X[:700], 8000, "x")


@pytest.mark.parametrize("order", [None, "<", ">"])
def test_uff_as_text_and_binary(tmp_path, order):
    path = tmp_path / "a.unv"
    path.write_bytes(uff_58(X, 1, order=order) + uff_58(Y, 2, order=order))
    assert_is(read(path), X, 51200, "1+Z")
    assert_is(read(path, column="2+z"), Y, 51200, "2+Z")
    assert read(path).times == [NOON]
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(InputError, match="truncated"):
        read(path)
    path.write_bytes(uff_58(X, kind=12, order=order))
    with pytest.raises(InputError, match="only 1 spectra"):
        read(path)


WRITERS = {
    "snapshot_{n}.mat": lambda path, x: save_old(path, {"drive_end": x[:, None], "rpm": 1500}),
    "snapshot_{n}.tdms": lambda path, x: save_tdms(path, {"x": x}, wf_increment=1 / 8000),
    "snapshot_{n}.uff": lambda path, x: path.write_bytes(uff_58(x, step=1 / 8000)),
    "2004.02.12.10.{n}.39": lambda path, x: np.savetxt(path, np.c_[x, Y, Z, Y], "%.3f", "\t"),
    "b1_20040212_10{n}39.txt": lambda path, x: np.savetxt(path, np.c_[x, Y, Z, Y], "%.3f", ";"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_snapshots_are_one_run_and_give_the_spectra_of_plain_arrays(tmp_path, name):
    (tmp_path / "plain").mkdir(), (tmp_path / "rig").mkdir()
    for n, signal in enumerate([X, Y, Z], 10):
        np.save(tmp_path / "plain" / f"{n}.npy", signal)
        WRITERS[name](tmp_path / "rig" / name.format(n=n), signal)
    plain, found = (
        read_samples(tmp_path / folder, Vibration(8000), Request(kind="vibration"))
        for folder in ("plain", "rig")
    )
    np.testing.assert_allclose(found.data.frames, plain.data.frames, atol=1e-3)
    assert found.ids.tolist() == [name.format(n=n) for n in (10, 11, 12)]
    assert holds_runs(tmp_path / "rig") != name.endswith(".txt")
    run = read(tmp_path / "rig", 8000)
    assert run.name == "rig"
    if "2004" in name:
        assert run.times.tolist() == pd.date_range("2004-02-12 10:10:39", None, 3, "min").tolist()
    else:
        assert run.times is None


def test_time_order_comes_from_names_or_contents(tmp_path):
    for folder in ("named", "stamped"):
        (tmp_path / folder).mkdir()
    for n, (day, signal) in enumerate([("30.04.2024", X), ("01.05.2024", Y), ("02.05.2024", Z)]):
        np.save(tmp_path / "named" / f"{day} 12-00.npy", signal)
        start = NOON + np.timedelta64(n - 1, "D")
        save_tdms(tmp_path / "stamped" / f"{9 - n}.tdms", {"x": signal}, wf_start_time=start)
    for name, files in find_runs(tmp_path).items():
        run = read_run(name, files, 8000)
        np.testing.assert_allclose(run.signal, [X, Y, Z], atol=1e-6)
        assert run.times[1] == NOON


def test_what_is_not_one_run(tmp_path, rng):
    for n in range(4):
        np.save(tmp_path / f"life{n}.npy", rng.normal(size=70_000))
        np.save(tmp_path / f"stack{n}.npy", [X, Y])
        for sensor in (1, 2):
            np.save(tmp_path / f"s{sensor}_2024050{n + 1}_1200.npy", X[: 700 if n == 3 else None])
    with pytest.warns(DataWarning, match="1 of 4 snapshots differ"):
        assert [len(files) for files in find_runs(tmp_path).values()] == [1] * 4 + [3, 1] * 2 + [
            1
        ] * 4


def test_a_list_of_the_files_is_left_out_and_a_stray_file_changes_no_kind(tmp_path):
    for n in range(2):
        save_old(tmp_path / f"{n}.mat", {"x": X})
    (tmp_path / "speeds.csv").write_text("file,rpm\n0.mat,1500\n1.mat,1510\n")
    with pytest.warns(DataWarning, match=r"too short to be vibration: speeds\.csv"):
        assert len(read(tmp_path, 8000).signal) == 2
    assert holds_runs(tmp_path)
    (tmp_path / "1.mat").unlink()
    assert not holds_runs(tmp_path)


@pytest.mark.parametrize(
    ("above", "times"),
    [
        ("", {"Time (s)": TIME}),
        ("", {"time_ms": (1000 * TIME).round(2)}),
        ("Sample rate: 8 kHz\n\n", {}),
        ("Sampling Frequency (Hz),8000\n\n", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(skipped|above)")
def test_a_tables_rate_comes_from_its_times_or_its_title(tmp_path, above, times):
    table = pd.DataFrame({**times, "x": X, "y": Y, "z": Z})
    (tmp_path / "a.csv").write_text(above + table.to_csv(index=False))
    with pytest.warns(DataWarning, match="8000 Hz that their times or remarks imply"):
        assert_is(read(tmp_path), X, 8000, "x")
    with pytest.warns(DataWarning, match="does not fit 12000 Hz"):
        assert read(tmp_path, 12000).sample_rate == 12000


@pytest.mark.parametrize("save", [save_old, save_hdf5])
def test_a_mat_file_that_unpacks_too_large(tmp_path, monkeypatch, save):
    save(tmp_path / "a.mat", {"deep": {"x": np.zeros(100_000)}})
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacked, over the limit"):
        read(tmp_path, 8000)


@pytest.mark.parametrize("suffix", ["mat", "tdms", "uff"])
@pytest.mark.parametrize("content", [b"", b"<html>" * 40, None])
def test_a_damaged_file_is_named(tmp_path, suffix, content):
    path = tmp_path / f"a.{suffix}"
    WRITERS[f"snapshot_{{n}}.{suffix}"](path, X)
    path.write_bytes(path.read_bytes()[:150] if content is None else content)
    with pytest.raises(InputError, match=rf"a\.{suffix}: "):
        read(tmp_path, 8000)
