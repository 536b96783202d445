import json
import os
import pickle
import struct
import time
import zlib

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

from jaxad import DataWarning, InputError
from jaxad.data import Camera, read_samples, receiver_rules
from jaxad.data.formats.frame_times import times_in
from jaxad.data.simulated_receiver import simulate_days
from jaxad.experiments.video.footage import _authors_plants
from jaxad.features import Video

NOON = np.datetime64("2024-05-01T12:30:05")
PIXELS = np.arange(40_000, 40_000 + 12 * 10).reshape(12, 10).astype(np.uint16)


def write(folder, names, pixels=PIXELS):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(folder / name)
    return folder


@pytest.mark.parametrize(
    "name",
    [
        "1714566605.png",
        "cam2_1714566605000.png",
        "20240501/1714566605000000.png",
        "2024-05-01T14-30-05.png",
        "IR_20240501_143005.tiff",
        "20240501143005000.png",
        "2024-05-01/14.30.05.png",
        "01.05.2024 14-30-05.png",
        "2024-05-01T12:30:05Z.png",
        "2024-05-01/2024-05-01_14-30-05.png",
        "2024-05-01 2:30:05 PM",
        "2024-05-01 07:30:05-0500",
        "2024-05-01 13:30:05 +01",
        "cam.1714566605_000.png",
        "2024-05-01T07:30:05-05:00.png",
    ],
)
def test_a_time_is_read_however_it_is_written(name):
    assert times_in([name], "Europe/Madrid") == [NOON]


@pytest.mark.parametrize(
    "names",
    [
        ["000.jpg", "001.jpg"],
        ["2024-05-01_0059.png", "2024-05-01_0060.png"],
        ["20240501/0001.png", "20240501/0002.png"],
    ],
)
def test_counters_are_not_times(names):
    assert times_in(names, "UTC") is None


@pytest.mark.parametrize("suffix", ["png", "tiff", "npy", "pkl"])
def test_frames_keep_their_depth_and_come_in_time_order(tmp_path, suffix):
    for name, more in [("b_1714566605", 0), ("a_1714566666", 1)] + [
        (f"c_171456670{i}", 2) for i in range(6)
    ]:
        path, pixels = tmp_path / f"{name}.{suffix}", PIXELS + more
        if suffix == "npy":
            np.save(path, pixels)
        elif suffix == "pkl":
            path.with_stem(f"{name}000").write_bytes(
                pickle.dumps({"image": pixels, "setting": "S"})
            )
        else:
            Image.fromarray(pixels.astype(np.float32) if suffix == "tiff" else pixels).save(path)
    samples = read_samples(tmp_path)
    assert [name[0] for name in samples.ids[:2]] == ["b", "a"] and samples.data.elapsed[1] == 61
    np.testing.assert_array_equal(samples.data.frames[np.arange(2)], [PIXELS, PIXELS + 1])


def test_days_follow_the_settings_and_not_the_computer(tmp_path, monkeypatch):
    hours = np.array([21, 23.9, 24.1, 26, 45, 47.9, 48.1])
    write(tmp_path, [f"{1714521600 + int(3600 * hour)}.png" for hour in hours])
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    time.tzset()
    try:
        with pytest.warns(DataWarning, match="middle of operation"):
            assert read_samples(tmp_path).data.sequence.tolist() == [0, 0, 1, 1, 1, 1, 2]
    finally:
        monkeypatch.undo()
        time.tzset()
    for camera in (Camera(time_zone="Australia/Sydney"), Camera(day_start="12:00")):
        assert read_samples(tmp_path, camera).data.sequence.tolist() == [0, 0, 0, 0, 1, 1, 1]


def test_a_manifest_gives_times_and_labels_and_untimed_folders_are_sequences(tmp_path):
    write(tmp_path, ["x/10.png", "x/9.png", "y/1.png"])
    plain = read_samples(tmp_path)
    assert plain.ids.tolist() == ["x/9.png", "x/10.png", "y/1.png"]
    assert plain.data.elapsed.tolist() == [0, 1, 0]
    rows = [
        "File;Time;Label",
        "x\\9.png;01.05.2024 9:10:00;1",
        "x/10.png;01.05.2024 9:00:30;0",
        "y/1.png;01.05.2024 10:00:00;0",
    ]
    (tmp_path / "list.csv").write_text("\r\n".join(rows), "utf-16")
    for source in (tmp_path, tmp_path / "list.csv"):
        samples = read_samples(source)
        assert samples.labels.tolist() == [0, 1, 0] and samples.data.elapsed.tolist() == [
            0,
            570,
            3570,
        ]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("b_1714566601.png", PIXELS, r"1714566601.png and .*b_1714566601.png have the same time"),
        ("1714566500.png", PIXELS[:6], "1714566500.png: is 10x6, but the others are 10x12"),
        ("1714566700.png", b"\x89PNG broken", "1714566700.png: is damaged"),
        ("logo.png", PIXELS, "no time can be read from logo.png"),
    ],
)
def test_the_frame_at_fault_is_named(tmp_path, name, content, cause):
    write(tmp_path, [f"171456660{i}.png" for i in range(4)])
    (tmp_path / name).write_bytes(content) if isinstance(content, bytes) else write(
        tmp_path, [name], content
    )
    with pytest.raises(InputError, match=cause):
        read_samples(tmp_path)


def test_a_pickle_that_names_code_is_refused_and_not_run(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    (tmp_path / "1714566605000.pickle").write_bytes(pickle.dumps(MakesAFolder()))
    with pytest.raises(InputError, match="only NumPy arrays and plain containers"):
        read_samples(tmp_path)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("protocol", [2, 5])
def test_both_of_the_authors_layouts(tmp_path, protocol):
    stamps = [
        str(day * 86_400_000 + 30_000_000 + 60_000 * i) for day in range(1, 7) for i in range(3)
    ]
    for folder in ("first", "second/A"):
        (tmp_path / folder).mkdir(parents=True)
    for number, stamp in enumerate(stamps):
        (tmp_path / "first" / f"{stamp}.pickle").write_bytes(
            pickle.dumps(PIXELS + number, protocol)
        )
        (tmp_path / "second/A" / f"{stamp}.pkl").write_bytes(
            pickle.dumps({"image": PIXELS + number, "setting": 1}, protocol)
        )
    indexes = {
        "first/train_set": {"train": stamps[:12]},
        "first/val_set": {"normal": stamps[12:14], "anomalous": stamps[14:15]},
        "first/test_set": {"normal": stamps[16:], "anomalous": stamps[15:16]},
        "second/A": {"normal": stamps[:14] + stamps[16:], "anomalous": stamps[14:16]},
    }
    for name, lists in indexes.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(lists))
    for layout in ("first", "second"):
        (plant,) = _authors_plants(tmp_path / layout, Camera(), tests_last=False)
        assert np.flatnonzero(plant.table.label).tolist() == [14, 15]
        assert (
            plant.video.elapsed.tolist() == [0, 60, 120] * 6
            and not plant.table.label[plant.part("train")].any()
        )
        np.testing.assert_array_equal(plant.video.frames[np.array([17])][0], PIXELS + 17)


def test_the_rules_find_the_simulators_phases_faults_and_bad_days():
    days = list(simulate_days(0, [False] * 10 + [True] * 2))
    days[0] = days[0]._replace(frames=np.full_like(days[0].frames, 275))
    days[1] = type(days[1])(*(part[:8] for part in days[1]))
    frames, times, truth, faults, _ = map(np.concatenate, zip(*days, strict=True))
    video = Video.of(frames, times, times.astype("M8[D]"))
    is_good = receiver_rules.on_good_days(video, receiver_rules.phases_of(video))
    assert np.unique(video.sequence[~is_good]).tolist() == [0, 1]
    video, truth, faults = video[is_good], truth[is_good], faults[is_good]
    assert (receiver_rules.phases_of(video) == truth).mean() > 0.9
    found = receiver_rules.label_by_rules(video, truth, trend=2, column_edge=17)
    assert (
        found.trend[faults == "wrong-way trend"].mean()
        > 0.8
        > 0.02
        > found.trend[faults == ""].mean()
    )
    assert found.R4[(faults == "cold tube") & (truth == "middle")].all()
    assert (found.label[faults == ""] == 1).mean() < 0.05


def test_the_rules_measure_what_the_paper_says():
    frames = np.full((8, 4, 4), 100.0)
    frames[6] -= 10
    frames[7, 2:] += 3
    scores = receiver_rules.rule_scores(Video.of(frames), np.full(8, "middle"))
    expected = pd.DataFrame(
        {"R1": [100, 169], "R2": [-8.9375, 2.5625], "R3": [100, 9], "R4 rows": [0, 3]}
    )
    np.testing.assert_allclose(scores.loc[6:, list(expected)], expected, atol=1e-4)
    assert receiver_rules.distance_from_training(
        np.array([[3, 5.0]]), np.array([[0, 1.0], [9, 9]])
    ) == [5]


@pytest.mark.parametrize(
    "name", ["20240501_143000_{}.png", "SN123456789_17145666{:02d}_555666777.png"]
)
def test_order_follows_the_number_that_counts(name):
    assert (
        np.diff(times_in([name.format(n) for n in (9, 10, 11)], "UTC")) > np.timedelta64(0, "s")
    ).all()


@pytest.mark.parametrize(
    "table",
    [
        "image_path,time_utc\n{},20240501093000\n{},20240501093100",
        "FilePath,Date,Time\n{},20240501,93000\n{},20240501,93100",
        "file,timestamp\n{},45413.3958333\n{},45413.3965278",
        "file,time\n{},2024/05/01 9:30 AM\n{},2024/05/01 9:31 AM",
    ],
)
def test_a_manifests_times_beside_labelled_folders(tmp_path, table):
    names = ["normal/c/é (1).png", "abnormal/c/1.png"]
    (write(tmp_path, names) / "m.csv").write_text(table.format(*names))
    samples = read_samples(tmp_path)
    assert samples.listing.times[0] == np.datetime64("2024-05-01T09:30")
    assert samples.data.elapsed.tolist() == [0, 60] and samples.labels.tolist() == [0, 1]


def test_deep_colour_and_double_precision_keep_their_depth_and_a_stack_is_refused(tmp_path):
    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    colour = np.repeat(PIXELS[..., None], 3, axis=-1)
    lines = b"".join(b"\0" + line.astype(">u2").tobytes() for line in colour)
    parts = [
        (b"IHDR", struct.pack(">IIBBBBB", 10, 12, 16, 2, 0, 0, 0)),
        (b"IDAT", zlib.compress(lines)),
        (b"IEND", b""),
    ]
    (tmp_path / "0.png").write_bytes(
        b"\x89PNG\r\n\x1a\n" + b"".join(chunk(*part) for part in parts)
    )
    tifffile.imwrite(tmp_path / "1.tiff", PIXELS.astype(float))
    tifffile.imwrite(tmp_path / "2.tiff", colour)
    np.testing.assert_array_equal(read_samples(tmp_path).data.frames[np.arange(3)], [PIXELS] * 3)
    tifffile.imwrite(tmp_path / "3.tiff", np.stack([PIXELS] * 5))
    with pytest.raises(InputError, match="holds 5 pages"):
        read_samples(tmp_path)
