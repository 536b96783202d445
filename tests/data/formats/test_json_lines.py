import gzip

import pandas as pd
import pytest

from jaxad.core.errors import DataWarning, InputError
from jaxad.data.formats.tables import Dialect, read_table
from jaxad.data.formats.tables.reader import read_chunks

LINES = """{"time": "2024-03-04T06:00:00Z", "flow": 1.50, "oil": {"°C": 60}, "tag": "007"}

{"flow": null, "time": "2024-03-04T06:01:00Z", "oil": {"°C": 6.1e1}, "tag": "A"}
{"time": "2024-03-04T06:02:00Z", "flow": -2, "tag": "B"}
"""
CSV = """time,flow,oil.°C,tag
2024-03-04T06:00:00Z,1.5,60,007
2024-03-04T06:01:00Z,,61,A
2024-03-04T06:02:00Z,-2,,B
"""


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_they_are_read_as_the_same_csv_is(tmp_path, encoding, pack):
    (tmp_path / "a.log").write_bytes(pack(LINES.replace("\n", "\r\n").encode(encoding)))
    (tmp_path / "a.csv").write_text(CSV, "utf-8")
    table = read_table(tmp_path / "a.log")
    pd.testing.assert_frame_equal(table.frame, read_table(tmp_path / "a.csv").frame)
    (chunk,) = read_chunks(tmp_path / "a.log", Dialect(), keep=["tag", "flow"])
    assert chunk.kept[["tag", "flow"]].iloc[0].tolist() == ["007", "1.50"]


def test_comments_are_left_out(tmp_path):
    (tmp_path / "a.jsonl").write_text(f"// pump 3\n{LINES}# stopped\n", "utf-8")
    with pytest.warns(DataWarning, match=r"line\(s\) 1, 6"):
        assert len(read_table(tmp_path / "a.jsonl")) == 3


def test_a_last_line_that_is_still_being_written_is_left_out(tmp_path):
    (tmp_path / "a.jsonl").write_text(LINES + '{"time": "2024', "utf-8")
    with pytest.warns(DataWarning, match="line 5.*cut short"):
        assert len(read_table(tmp_path / "a.jsonl")) == 3


@pytest.mark.parametrize("line", ['{"flow": }', "[1, 2]", "offline"])
def test_any_other_bad_line_is_named(tmp_path, line):
    (tmp_path / "a.jsonl").write_text(f"{LINES}{line}\n", "utf-8")
    with pytest.raises(InputError, match="line 5: is not a JSON object"):
        read_table(tmp_path / "a.jsonl")
