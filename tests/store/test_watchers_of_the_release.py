"""A watcher that release 41afd7f stopped goes on as it would have there.

That release watched the start of each log with `--once --samples --state`, and stopped while both
pumps had an event open: the CSV in the middle of a line, and the folder in its second file. The
log then grew to what is stored, and the same command gave `expected.jsonl`. Never rewrite these.
"""

import json
import os
import re
import shutil
from pathlib import Path

import pytest

FIXTURES = Path(__file__).with_name("watchers") / "41afd7f"
WRITTEN_AT = 1_700_000_000  # the logs' time of modification, which a folder's state holds


def copy_watcher(case, source_name, folder):
    """Gives the log and the state's folder. The state knows its log by an absolute path."""
    shutil.copytree(FIXTURES / case, folder)
    for file in folder.rglob("*"):
        os.utime(file, (WRITTEN_AT, WRITTEN_AT))
    source = folder / source_name
    saved = json.loads((folder / "watch.json").read_text())
    assert saved["source"] == f"/plant/{source_name}"
    saved["source"] = str(source)
    state = folder / "state"
    state.mkdir()
    (state / "watch.json").write_text(json.dumps(saved))
    return source, state


def assert_same_line(line, expected):
    """Allows for new fields, and for the rounding of another processor."""
    for name, value in expected.items():
        if name == "score":
            assert line[name] == pytest.approx(value, rel=2e-3), expected
        elif name == "causes":
            assert re.sub(r"\d+%", "", line[name]) == re.sub(r"\d+%", "", value)
            assert read_shares(line[name]) == pytest.approx(read_shares(value), abs=1)
        else:
            assert line[name] == value, expected


def read_shares(causes):
    return [int(share) for share in re.findall(r"(\d+)%", causes)]


@pytest.mark.parametrize(
    ("case", "source_name"), [("csv", "log.csv"), ("folder", "logs"), ("json_lines", "log.jsonl")]
)
def test_going_on_gives_the_lines_that_the_release_gave(case, source_name, jaxad_command, tmp_path):
    source, state = copy_watcher(case, source_name, tmp_path / "plant")
    command = ["watch", FIXTURES / "model", source, "--once", "--samples", "--state", state]
    outcome = jaxad_command(*command)
    assert outcome.status == 0, outcome.err

    stored = (FIXTURES / case / "expected.jsonl").read_text().splitlines()
    expected = [json.loads(line) for line in stored]
    assert [line["event"] for line in expected if "event" in line] == ["end", "end"]
    for line, expected_line in zip(outcome.out.splitlines(), expected, strict=True):
        assert_same_line(json.loads(line), expected_line)
    assert jaxad_command(*command)[:2] == (0, "")  # the state that it left opens too
