import re

import pytest

from tests.plant import melted, pump, write


@pytest.fixture
def facts_of(jaxad_command):
    def run(*arguments):
        status, out, err = jaxad_command("inspect", *arguments)
        assert status == 0, err
        found = re.findall(r"^(\S[^:]*): +(.*(?:\n +.*)*)", out, re.MULTILINE)
        return {heading: re.sub(r"\n +", "\n", fact) for heading, fact in found}

    return run


def test_a_log(facts_of, tmp_path):
    frame = pump().drop(index=range(20, 50)).assign(record=range(30), pump="P1")
    frame.loc[[3, 4], "pressure"] = -9999
    facts = facts_of(write(tmp_path / "a.csv", frame[::-1]), "--unit", "pump")
    assert facts.pop("Columns used").splitlines()[:2] == [
        f"pressure: {frame.pressure.drop([3, 4]).min():g} to {frame.pressure.max():g}, 2 missing",
        f"temperature: {frame.temperature.min():g} to {frame.temperature.max():g}",
    ]
    assert facts.pop("Left out").startswith("record: it only ever falls")
    assert facts == {
        "Kind": "log",
        "Samples": "30",
        "Times": "2024-03-04T06:00:00 to 2024-03-04T06:59:00",
        "Units": "1: P1 (30)",
        "Time columns": "time",
        "Step": "60 s",
        "Gaps": "1; the longest is 31 min, before 2024-03-04 06:50:00",
        "Order": "newest first",
        "Missing values": "2 of 120 cells (1.7%); read as missing: -9999",
    }
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_a_table_and_the_flags_that_override(facts_of, tmp_path):
    frame = pump().drop(columns="time").assign(state=["red", "green", "green"] * 20)
    flags = ["--label", "state", "--normal", "green", "--missing", "-1"]
    frame.loc[0, "flow"] = -1
    facts = facts_of(write(tmp_path / "a.csv", frame), *flags)
    assert (facts["Kind"], facts["Labels"]) == ("table", "40 normal, 20 anomalous")
    assert facts["Missing values"].startswith("1 of 240")
    path = write(tmp_path / "b.csv", melted(pump()))
    assert facts_of(path)["Form"] == "long: tags in tag, values in value"
    assert facts_of(path, "--no-long")["Samples"] == "240"


def test_other_kinds(facts_of, write_clips, write_days, tmp_path):
    facts = facts_of(write_clips(tmp_path / "clips", [None] * 3))
    assert (facts["Kind"], facts["Samples"]) == ("sound", "3")
    frames = write_days(tmp_path / "frames", 0, [False])
    facts = facts_of(tmp_path / "frames")
    assert (facts["Kind"], facts["Samples"]) == ("frames", str(len(frames)))
    assert " to " in facts["Times"]


def test_what_cannot_be_read_is_refused(jaxad_command, tmp_path):
    assert jaxad_command("inspect", write(tmp_path / "a.csv", "a,b\n")).refused("no rows")
