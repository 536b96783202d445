import csv

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.core.samples import Samples
from jaxad.events.review import REAL, read_review
from jaxad.kinds import samples_of

NOTES = [
    "1,500",
    "007",
    "N/A",
    "12",
    "3.50",
    " padded ",
    "a;b;c\td",
    'say "x"\nstart,end,real',
    "'so",
]


def real_rows(review):
    return np.flatnonzero(review.marks == REAL).tolist()


def numbered(count, **known):
    return Samples.of(np.zeros((count, 1)), None, **known)


@pytest.mark.parametrize(
    ("delimiter", "encoding"), [(",", "utf-8"), (";", "utf-8-sig"), ("\t", "utf-16")]
)
@pytest.mark.parametrize("notes", [NOTES, ["a leak", "1", "2", "3"], ["1,500"]])
def test_notes_come_back_as_written_whatever_they_look_like(tmp_path, notes, delimiter, encoding):
    with (tmp_path / "review.csv").open("w", encoding=encoding, newline="") as stream:
        writer = csv.writer(stream, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["Start", "End", "Real", "Note"])
        writer.writerows([row, row, 1, note] for row, note in enumerate(notes))
    review = read_review(tmp_path / "review.csv", numbered(len(notes)), None)
    assert review.notes.tolist() == notes


@pytest.mark.parametrize("form", ["frame", "parquet"])
def test_only_real_events_have_notes_and_one_guarding_apostrophe_goes(tmp_path, form):
    events = pd.DataFrame({"start": range(5), "end": range(5), "real": [1, 1, 1, 0, None]})
    events["note"] = ["'=1", "''-2", None, "false", "undecided"]
    if form == "parquet":
        events.to_parquet(tmp_path / "review.parquet")
        events = tmp_path / "review.parquet"
    review = read_review(events, numbered(6), None)
    assert review.notes.tolist() == ["=1", "'-2", "", "", "", ""]


@pytest.mark.parametrize("units", [["001", "002"], ["pump", "7"], ["TRUE", "-1.50"]])
def test_units_that_look_like_numbers_are_found(tmp_path, units):
    rows = "".join(f"{row},{row},{units[row % 2]},1\n" for row in (0, 1, 3))
    (tmp_path / "review.csv").write_text(f"start,end,unit,real\n{rows}")
    samples = numbered(4, units=np.array(2 * units, object))
    assert real_rows(read_review(tmp_path / "review.csv", samples, None)) == [0, 1, 3]


@pytest.mark.filterwarnings("ignore::jaxad.DataWarning")
@pytest.mark.parametrize(
    ("start", "positions", "rows"),
    [
        ("00:02:00", (5, 8), [5, 6, 7, 8]),
        ("00:01:00", (5, 8), range(2, 10)),  # the start was moved in a spreadsheet
        ("00:02:00", (1, 4), range(4, 10)),  # the data has gained rows at its top
        ("00:02:00", (5, 800), range(4, 10)),
        ("00:02:00", (None, None), range(4, 10)),
    ],
)
def test_positions_count_only_while_they_are_at_the_start_and_end(rng, start, positions, rows):
    times = pd.date_range("2024-05-01", periods=20, freq="min").repeat(2)
    log = pd.DataFrame({"time": times, "flow": rng.normal(size=40)})
    samples = samples_of(log, request=jaxad.data.Request(kind="log"))
    event = {"start": f"2024-05-01 {start}", "end": "2024-05-01 00:04:00", "real": 1}
    event |= dict(zip(("first_sample", "last_sample"), positions, strict=True))
    assert real_rows(read_review(pd.DataFrame([event]), samples, None)) == list(rows)


def test_a_review_saved_among_the_data_is_not_read_as_data(tmp_path, rng):
    pd.DataFrame(rng.normal(size=(20, 2)), columns=["a", "b"]).to_csv(tmp_path / "a.csv")
    header = "start,end,real,note,event,causes,first_sample,last_sample"
    (tmp_path / "review.csv").write_text(f"{header}\n3,4,1,,1,a,3,4\n", "utf-8-sig")
    assert len(samples_of(tmp_path)) == 20
