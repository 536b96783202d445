import re

import numpy as np
import pandas as pd
import pytest

from jaxad import DataWarning, InputError
from jaxad.data import Dialect, read_table

FRAME = pd.DataFrame(
    {
        "time": [f"2024-01-{day:02d} 10:00:00" for day in range(1, 7)],
        "Température": [20.5, -3.25, 1234.5, 0.125, 7.0, 8.5],
        "speed": [1500.0, 1510.0, 1490.0, 1505.0, 1495.0, 1500.0],
        "mode": ["run", "idle", "run", "run", "idle", "run"],
    }
)
NUMBERS = ["Température", "speed"]
CSV = FRAME.to_csv(index=False)
GERMAN = FRAME.to_csv(index=False, sep=";", decimal=",")
HEADER, *ROWS = CSV.splitlines()


def read(tmp_path, content, name="table.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(tmp_path / name, **options)


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.encode("utf-8-sig"),
        CSV.encode("utf-16"),
        CSV.encode("utf-16-be"),
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\r"),
        CSV.replace("\n", ",\n"),
        CSV.replace(",", " , "),
        CSV.replace(",", "\t"),
        CSV.replace("1234.5", '"1,234.5"').replace("-3.25", "\u22123.25"),
        GERMAN,
        GERMAN.replace("1234,5", "1.234,5"),
        "sep=;\n" + GERMAN,
        "Pump 3 export\nSite:,North,,\n\n" + CSV + "\n,,,\n",
        "\n".join([HEADER, ",°C,rpm,", *ROWS[:3], "", ",,,", *ROWS[3:]]),
        FRAME.to_csv(index=False, quoting=1),
    ],
    ids=range(16),
)
def test_text_however_it_was_saved(tmp_path, content):
    pd.testing.assert_frame_equal(read(tmp_path, content).frame, FRAME, check_dtype=False)


def test_a_code_page_is_a_stated_guess_unless_it_is_given(tmp_path):
    with pytest.warns(DataWarning, match="cp1252.*--encoding"):
        assert "Température" in read(tmp_path, CSV.encode("cp1252")).frame
    russian = CSV.replace("Température", "Давление").encode("cp1251")
    with pytest.warns(DataWarning, match="cp1252.*--encoding"):
        read(tmp_path, russian)
    assert "Давление" in read(tmp_path, russian, dialect=Dialect(encoding="cp1251")).frame


def test_totals_and_repeated_headers_are_left_out_aloud(tmp_path):
    with pytest.warns(DataWarning) as caught:
        table = read(tmp_path, "\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:], "Total,1,2,"]))
    assert [re.search(r"line\(s\) (\d+)", str(w.message))[1] for w in caught] == ["4", "9"]
    pd.testing.assert_frame_equal(table.frame, FRAME, check_dtype=False)


def test_workbooks_and_parquet(tmp_path):
    dated = FRAME.assign(time=pd.to_datetime(FRAME.time))
    dated.to_parquet(tmp_path / "a.parquet")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"Notes": ["see the data"]}).to_excel(book, sheet_name="About", index=False)
        dated.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
    for name in ("a.parquet", "a.xlsx"):
        pd.testing.assert_frame_equal(read_table(tmp_path / name).frame, FRAME, check_dtype=False)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.txt", "a.csv", "pandas.csv"])
def test_bare_numbers_lose_no_row(tmp_path, name):
    values, path = FRAME[NUMBERS].to_numpy(), tmp_path / name
    {
        "a.npy": lambda: np.save(path, values),
        "a.npz": lambda: np.savez(path, X=values),
        "a.txt": lambda: np.savetxt(path, values, "%12.3f", "  "),
        "a.csv": lambda: np.savetxt(path, values, delimiter=","),
        "pandas.csv": lambda: pd.DataFrame(values).to_csv(path, index=False),
    }[name]()
    np.testing.assert_array_equal(read_table(path).frame, values)


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "level\n1,5\n2,25\n").frame.to_dict("list") == {"level": [1.5, 2.25]}


def test_a_folder_joins_by_name_in_natural_order(tmp_path):
    FRAME[:2].to_csv(tmp_path / "day2.csv", index=False)
    FRAME[2:].iloc[:, ::-1].rename(columns=str.upper).to_csv(tmp_path / "day10.csv", index=False)
    table = read_table(tmp_path)
    assert table.ids[1:3].tolist() == ["day2.csv:1", "day10.csv:0"]
    np.testing.assert_array_equal(table.numbers(" speed"), FRAME.speed)
    FRAME[NUMBERS].to_csv(tmp_path / "day11.csv", index=False)
    with pytest.raises(InputError, match="differ in the columns"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", "", "is empty"),
        ("a.csv", "a,b\n", "no rows"),
        ("a.csv", "a,a\n1,2\n", "more than one column"),
        ("a.csv", "a,b\n1,2\n3,4,5\n6,7\n8,9\n", "line 3"),
        ("a.csv", 'a,b\n"1,500",2\n"2,500",3\n', "--decimal"),
        ("a.csv", "a;b\n950;2\n1.020;3\n", "--decimal"),
        ("a.csv", "a;b\n950;2\n1,020;3\n", "--decimal"),
        ("a.csv", "é,ü\n1,2\n".encode() + b"\xe9,4\n", "line 3"),
        ("a.csv", bytes(range(256)), "binary"),
        ("a.xlsx", "a,b\n1,2\n", "not a workbook"),
        ("a.npy", "a,b\n1,2\n", "not a NumPy"),
    ],
)
def test_what_cannot_be_read_says_why(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read(tmp_path, content, name)


def test_a_bad_cell_is_placed_by_its_line_in_the_file(tmp_path):
    with pytest.raises(InputError, match=r"line 6, column 'speed'.*'ERR'"):
        read(tmp_path, "Title\n\n" + CSV.replace("1490.0", "ERR")).numbers("speed")


@pytest.mark.parametrize("header", ["", "a,b\n", "a,b\nkPa,n/a\n"])
@pytest.mark.parametrize("row", [0, 2, 5])
def test_a_row_of_nan_is_a_sample_and_an_empty_line_is_not(tmp_path, header, row):
    lines = ["1.5,2.5"] * 5
    lines.insert(row, "nan,NA")
    table = read(tmp_path, header + "\n".join([*lines[:3], "", ",", *lines[3:], ""]))
    assert table.frame.isna().all(axis=1).tolist() == [i == row for i in range(6)]


def test_a_first_row_with_a_bad_cell_and_a_gap_is_not_taken_for_units(tmp_path):
    with pytest.raises(InputError, match=r"line 2, column 'a'.*'ERR'"):
        read(tmp_path, "a,b\nERR,NaN\n1,2\n3,4\n5,6\n").numbers("a")
