"""What stands between a file's rows, or how it is cut into chunks, must not change the rows."""

import warnings

import numpy as np
import pandas as pd
import pytest

from jaxad.core.errors import DataWarning
from jaxad.data import read_table
from jaxad.data.formats.tables import Dialect, decoding
from jaxad.data.formats.tables.reader import read_chunks

READINGS = pd.DataFrame(
    np.random.default_rng(0).normal([50, 5, 100], 1, (200, 3)).round(2),
    columns=["temp", "pressure", "flow"],
)


@pytest.fixture(autouse=True)
def lines_may_be_left_out():
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        yield


def text_of(rows, **options):
    return rows.to_csv(index=False, **options)


@pytest.mark.parametrize("sep", [",", "\t", " "])
@pytest.mark.parametrize("comment", ["# temp pressure flow", "# temp and flow", "# temp,flow"])
def test_a_comment_that_names_columns_is_no_header(tmp_path, sep, comment):
    path = tmp_path / "log.csv"
    rest = text_of(READINGS[100:], sep=sep, header=False)
    path.write_text(f"{text_of(READINGS[:100], sep=sep)}{comment}\n{rest}")
    pd.testing.assert_frame_equal(read_table(path).frame, READINGS)


def test_a_footer_that_names_columns_is_no_header(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(text_of(READINGS) + "Note: temp pressure flow as logged\n")
    pd.testing.assert_frame_equal(read_table(path).frame, READINGS)


def test_names_within_a_quoted_cell_are_no_header(tmp_path):
    notes = ["none"] * len(READINGS)
    notes[120] = "checked\nflow,temp,pressure\nall well"
    path = tmp_path / "log.csv"
    path.write_text(text_of(READINGS.assign(note=notes)))
    pd.testing.assert_frame_equal(read_table(path).frame[list(READINGS)], READINGS)


def test_a_repeated_header_cuts_no_chunk_and_moves_no_line(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(text_of(READINGS[:3]) + text_of(READINGS[3:]))
    (chunk,) = read_chunks(path, Dialect())
    pd.testing.assert_frame_equal(chunk.frame, READINGS)
    assert chunk.parts[0].lines.tolist() == [2, 3, 4, *range(6, 203)]


def test_a_first_column_that_starts_late_keeps_its_place_with_no_header(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 500)
    readings = READINGS.assign(temp=READINGS.temp.where(READINGS.index > 130))
    path = tmp_path / "log.csv"
    path.write_text(text_of(readings, header=False))
    np.testing.assert_array_equal(read_table(path).frame, readings)


def test_large_rotated_files_share_a_header(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 500)
    (tmp_path / "log.csv.1").write_text(text_of(READINGS[:100]))
    (tmp_path / "log.csv").write_text(text_of(READINGS[100:], header=False))
    frames = [chunk.frame for chunk in read_chunks(tmp_path, Dialect())]
    assert len(frames) > 2
    pd.testing.assert_frame_equal(pd.concat(frames, ignore_index=True), READINGS)


@pytest.mark.parametrize("names", [["ΔP", "Ω"], ["Öl", "µS/cm"], ["温度", "T (°C)"]])
def test_valid_utf8_is_never_taken_for_a_code_page(tmp_path, names):
    rows = "".join(f"{row},{20 + row * 1.37:.2f},{21 + row * 1.37:.2f}\n" for row in range(60))
    path = tmp_path / "log.csv"
    path.write_text(f"time,{','.join(names)}\n{rows}", "utf-8")
    assert list(read_table(path).frame) == ["time", *names]


def test_a_forced_header_on_a_mostly_empty_table(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("1,,\n,2,\n,,3\n" * 2)
    assert read_table(path, Dialect(header=True)).frame.shape == (5, 3)
