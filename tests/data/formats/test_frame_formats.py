"""Frames as cameras and their software save them."""

import contextlib
import dataclasses
import subprocess
import sys
from fractions import Fraction

import av
import numpy as np
import pandas as pd
import png
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from jaxad import DataWarning, InputError
from jaxad.core.settings import settings_from_dict
from jaxad.data import Camera, Request, read_samples
from jaxad.data.formats import limits
from jaxad.data.formats.files import File
from jaxad.data.formats.images import read_frame
from jaxad.kinds import kind_of_data

ROWS, COLUMNS = np.mgrid[:24, :32]
SCENES = np.stack([60 + 3 * ROWS + 2 * COLUMNS + 4 * n for n in range(10)]).astype(np.uint8)
DEEP = SCENES.astype(np.uint16) * 250 + 7


def frames_of(samples):
    return samples.data.frames[np.arange(len(samples))]


def frame_in(path):
    return read_frame(File(path.name, path))


def film(path, frames=SCENES, codec="ffv1", form="gray", ticks=None, rate=25):
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=rate)
        stream.height, stream.width, stream.pix_fmt = 24, 32, form
        for tick, pixels in zip(ticks or range(len(frames)), frames, strict=True):
            frame = av.VideoFrame.from_ndarray(pixels, "gray" if pixels.itemsize == 1 else form)
            frame.pts, frame.time_base = tick, Fraction(1, rate)
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return path


def save_stills(folder, frames):
    folder.mkdir(exist_ok=True)
    for number, frame in enumerate(frames):
        Image.fromarray(frame).save(folder / f"{number}.png")
    return folder


@pytest.mark.parametrize(
    ("name", "frames", "codec", "form", "error"),
    [
        ("a.avi", SCENES, "ffv1", "gray", 0),
        ("a.mkv", DEEP, "ffv1", "gray16le", 0),
        ("a.mov", SCENES, "png", "rgb24", 0),
        ("a.mp4", SCENES, "libx264", "yuv420p", 3),
        ("a.avi", SCENES, "libx264", "yuv420p", 3),
        ("a.AVI", SCENES, "mjpeg", "yuvj420p", 3),
    ],
)
def test_a_video_is_read_as_a_folder_of_its_frames(tmp_path, name, frames, codec, form, error):
    stills = read_samples(save_stills(tmp_path / "stills", frames))
    found = read_samples(film(tmp_path / name, frames, codec, form, rate=30), stills.preprocessing)
    assert abs(frames_of(found) - frames).mean() <= error
    assert found.ids.tolist() == [f"{name}/{n}" for n in range(10)]
    assert found.data.elapsed.tolist() == stills.data.elapsed.tolist()
    np.testing.assert_allclose(
        found.elapsed / np.timedelta64(1, "s"), np.arange(10) / 30, atol=1e-3
    )


def test_videos_are_sequences_with_their_gaps_labels_and_pictures(tmp_path):
    for folder in ("normal", "abnormal"):
        (tmp_path / folder).mkdir()
        film(tmp_path / folder / "a.mkv", SCENES[:4], ticks=[0, 1, 2, 7])
    found = read_samples(tmp_path)
    camera = found.preprocessing
    assert found.data.elapsed.tolist() == [0, 1, 2, 7] * 2
    assert found.labels.tolist() == [1] * 4 + [0] * 4
    np.testing.assert_array_equal(
        list(camera.pictures(found, np.array([1, 3, 6]))), SCENES[[1, 3, 2]]
    )
    facts = camera.describe(found).list_facts()
    assert (facts["Files"], facts["Frame rate"]) == ("2 .mkv", "25 a second")
    assert (facts["Frame size"], facts["Depth"]) == ("32x24", "8-bit")
    feed = camera.feed(Request())
    watched = [name for arrival in feed.arrivals(tmp_path) for name in feed.read(arrival).ids]
    assert watched == list(found.ids)


def test_a_date_in_a_videos_name_is_its_start(tmp_path):
    film(tmp_path / "b_20240501_120000.avi", rate=2)
    film(tmp_path / "a_20240501_120005.avi", rate=2)
    found = read_samples(tmp_path)
    assert found.times.tolist() == pd.date_range("2024-05-01 12:00", None, 20, "500ms").tolist()
    assert read_samples(tmp_path, Camera().fitted_to((24, 32), False)).times is None
    film(tmp_path / "c_20240501_120001.avi", rate=2)
    with pytest.raises(InputError, match="begins before"):
        read_samples(tmp_path)


@pytest.mark.parametrize(("limit", "unit"), [("FRAMES", "frames"), ("PIXELS", "pixels")])
def test_the_limits_hold_for_a_video(tmp_path, monkeypatch, limit, unit):
    monkeypatch.setattr(limits, limit, 9)
    with pytest.raises(InputError, match=f"{unit}.*over the limit of 9"):
        read_samples(film(tmp_path / "a.mkv"))


def test_a_video_that_is_cut_short_is_not_read_in_silence(tmp_path, rng):
    noise = rng.integers(0, 255, (20, 24, 32), np.uint8)
    for path in (
        film(tmp_path / "a.mkv", noise),
        film(tmp_path / "a.mp4", noise, "mpeg4", "yuv420p"),
    ):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.warns(DataWarning, match="ends after"):
        assert 5 < len(read_samples(tmp_path / "a.mkv")) < 12
    with pytest.raises(InputError, match=r"a\.mp4: truncated"):
        read_samples(tmp_path / "a.mp4")


def test_a_preview_beside_frames_is_counted(tmp_path):
    film(save_stills(tmp_path, SCENES) / "preview.avi")
    with pytest.warns(DataWarning, match=r"left out 1 file.*preview\.avi"):
        assert read_samples(tmp_path).ids[0] == "0.png"


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(8, 12), st.integers(8, 12)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|.", ",,"]),
    form=st.sampled_from(["{:.1f}", "{:.0f}", "{:.4e}", "{:8.2f}", "{:.2f}°C"]),
    above=st.sampled_from(
        [[], ["[Settings]", "Width=640", "[Data]"], ["Date:@01.05.2024@12:30:05", "", "Eps@0.95@@"]]
    ),
    below=st.sampled_from([[], ["", ""], ["", "Max@71.5"]]),
    side=st.sampled_from(["", "label", "numbers"]),
    trails=st.booleans(),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
)
@pytest.mark.filterwarnings("ignore::jaxad.DataWarning")
def test_a_matrix_is_read_however_it_is_written(
    tmp_path_factory, seed, shape, marks, form, above, below, side, trails, newline, encoding
):
    delimiter, decimal = marks
    texts = [[form.format(v) for v in r] for r in np.random.default_rng(seed).normal(9, 40, shape)]
    quoted = '"{}"' if marks == ",," else "{}"
    rows = [[quoted.format(text.replace(".", decimal)) for text in row] for row in texts]
    if side == "label" and delimiter != " ":
        rows = [["" if n else "Frame 1", *row] for n, row in enumerate(rows)]
    if side == "numbers":
        rows = [["", *map(str, range(shape[1]))], *([str(n), *row] for n, row in enumerate(rows))]
    lines = [*above, *("@".join(row + [""] * trails) for row in rows), *below]
    path = tmp_path_factory.mktemp("text") / "a.csv"
    path.write_bytes(newline.join(lines).replace("@", delimiter).encode(encoding))
    expected = [[float(text.removesuffix("°C")) for text in row] for row in texts]
    np.testing.assert_allclose(frame_in(path), expected, rtol=1e-6)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.binary(max_size=80) | st.text('0123456789,;.\t"\n -eE', max_size=200).map(str.encode))
def test_any_text_is_a_frame_or_is_refused(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content)
    with contextlib.suppress(InputError), np.errstate(over="ignore"):
        assert np.isfinite(frame_in(path)).all()


@pytest.mark.parametrize(
    ("line", "text", "cause"),
    [
        (3, "1;2;3;4;5;6;7", "line 4: has 7 values"),
        (9, "1,5;2", "line 10: has 2 values"),
        (3, "1;2;3;>650;5;6;7;8", "line 4: '>650' is not a number"),
        (3, "1;2;3;4-;5;6;7;8", "line 4: '4-' is not a number"),
        (3, "1;2;3;;5;6;7;8", "line 4: a cell is empty"),
        (3, "1.500;2;3;4;5;6;7;8", "decimal mark is unclear"),
    ],
)
def test_a_bad_line_of_a_matrix_is_named(tmp_path, line, text, cause):
    lines = [";".join(["20,5"] * 8)] * 10
    lines[line] = text
    (tmp_path / "a.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=cause):
        frame_in(tmp_path / "a.csv")


def test_a_folder_of_matrices_is_frames_and_may_have_a_manifest(tmp_path):
    for n, scene in enumerate(SCENES):
        title = f"File:,{n}.csv\nEmissivity:,0.95\n"
        np.savetxt(tmp_path / f"{n}.csv", scene / 10, "%.1f", ",", header=title, comments="")
    rows = [f"{n}.csv,{int(n == 9)}" for n in range(10)]
    (tmp_path / "index.csv").write_text("\n".join(["file,label", *rows]))
    with pytest.warns(DataWarning) as warned:
        found = read_samples(tmp_path)
        one = read_samples(tmp_path / "3.csv", found.preprocessing)
    np.testing.assert_allclose(frames_of(found), SCENES / 10, rtol=1e-6)
    np.testing.assert_allclose(frames_of(one), SCENES[3:4] / 10, rtol=1e-6)
    said = " ".join(str(warning.message) for warning in warned)
    assert "--kind table" in said and "10 of 10 frames have lines of text" in said
    assert found.labels.tolist() == [0] * 9 + [1]


@pytest.mark.parametrize("table", ["named", "levels", "narrow", "timed"])
def test_a_folder_of_equal_tables_is_not_frames(tmp_path, rng, table):
    for n in range(8):
        rows = rng.normal(size=(30, 10 if table == "narrow" else 20))
        rows += rng.uniform(0, 500, rows.shape[1]) * (table == "levels")
        frame = pd.DataFrame(rows).add_prefix("s")
        frame.index = pd.date_range("2024-05-01", periods=30)
        frame.to_csv(tmp_path / f"{n}.csv", header=table == "named", index=table == "timed")
    assert kind_of_data(tmp_path) == "table"


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("compression", [None, "zlib", "lzw", "packbits"])
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"])
def test_a_tiff_of_any_order_type_and_compression(tmp_path, rng, order, compression, dtype):
    span = np.iinfo(dtype.replace("f8", "i2").replace("f4", "i2"))
    pixels = rng.integers(span.min, span.max, (24, 32)).astype(dtype)
    for predictor in {False, compression in ("zlib", "lzw")}:
        options = {"byteorder": order, "compression": compression, "predictor": predictor}
        tifffile.imwrite(tmp_path / "a.tif", pixels, **options)
        np.testing.assert_array_equal(frame_in(tmp_path / "a.tif"), pixels.astype(np.float32))


@pytest.mark.slow
def test_the_extra_is_needed_only_for_rare_tiffs_and_is_named(tmp_path):
    for dtype in ("i2", "f8"):
        pixels = SCENES[0].astype(dtype)
        tifffile.imwrite(tmp_path / f"{dtype}.tif", pixels, byteorder=">", compression="lzw")
    program = (
        "import sys; sys.modules['imagecodecs'] = None\n"
        "from jaxad.data.formats.pictures import read_picture\n"
        "for name in sys.argv[1:]: print(read_picture(open(name, 'rb'), name).values[0, 0])"
    )
    command = [sys.executable, "-c", program, tmp_path / "i2.tif", tmp_path / "f8.tif"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.split() == ["60"] and "jaxad[tiff]" in done.stderr


@pytest.mark.parametrize("grey", [SCENES[0], DEEP[0]])
def test_grey_with_alpha_keeps_its_depth(tmp_path, rng, grey):
    both = np.dstack([grey, rng.integers(0, 255, grey.shape).astype(grey.dtype)])
    for interlace in (False, True):
        with (tmp_path / f"{interlace}.png").open("wb") as stream:
            options = {"alpha": True, "bitdepth": 8 * grey.itemsize, "interlace": interlace}
            png.Writer(32, 24, greyscale=True, **options).write(
                stream, both.reshape(24, -1).tolist()
            )
    alpha = {"photometric": "minisblack", "extrasamples": ["unassalpha"]}
    tifffile.imwrite(tmp_path / "a.tif", both, **alpha)
    if grey.itemsize == 2:
        tifffile.imwrite(tmp_path / "b.tif", both.transpose(2, 0, 1), planarconfig=2, **alpha)
    assert (frames_of(read_samples(tmp_path)) == grey).all()


def test_mixed_depths_are_refused_in_a_folder_and_against_a_model(tmp_path):
    deep = save_stills(tmp_path / "deep", DEEP)
    camera = settings_from_dict(Camera, dataclasses.asdict(read_samples(deep).preprocessing))
    with pytest.raises(InputError, match="is 8-bit, but the model was fitted on 16-bit"):
        read_samples(save_stills(tmp_path / "shallow", SCENES), camera)
    tifffile.imwrite(deep / "99.tif", SCENES[0].astype(np.float32))
    with pytest.raises(InputError, match=r"99\.tif is in floats.*bit depth"):
        read_samples(deep)
    with pytest.raises(InputError, match=r"0\.png: is 8-bit, but the others are 16-bit"):
        read_samples(save_stills(deep, SCENES[:1]))
