"""Loggers' own formats, their rotated files, and what a power cut leaves."""

import gzip
import json
import lzma

import numpy as np
import pandas as pd
import pytest

from jaxad import InputError
from jaxad.data.formats import limits
from tests.plant import SENSORS, UNITS, check, melted, pump, read, write

LOG = pump()
TEXT = LOG.to_csv(index=False, float_format="%.2f", lineterminator="\n")
seeded = pytest.mark.parametrize("seed", range(8))


def random_log(seed):
    """With some empty cells."""
    rng = np.random.default_rng(seed)
    frame = pump(seed, int(rng.integers(25, 80)), step=rng.choice(["250ms", "s", "10min"]))
    frame[SENSORS] = frame[SENSORS].mask(rng.random((len(frame), 4)) < 0.05)
    return frame, rng


def pieces(frame, rng):
    cuts = sorted({0, *rng.integers(1, len(frame), rng.integers(3)).tolist()})
    return [frame[start:stop] for start, stop in zip(cuts, [*cuts[1:], None], strict=True)]


def toa5(frame, units=UNITS):
    head = [["TOA5", "Pump, north", "CR1000", "1", "Std.32", "CPU:a.CR1", "5", "Minute"]]
    head += [["TIMESTAMP", "RECORD", *SENSORS], ["TS", "RN", *units], ["", "", *["Avg"] * 4]]
    lines = [",".join(f'"{cell}"' for cell in row) for row in head]
    for record, (time, *values) in enumerate(frame.itertuples(index=False)):
        cells = ['"NAN"' if np.isnan(value) else str(value) for value in values]
        lines.append(",".join([f'"{time}"', str(record), *cells]))
    return "\r\n".join([*lines, ""])


def influx(frame, is_annotated=True):
    lines = []
    for table, (field, rows) in enumerate(melted(frame, by_tag=True).dropna().groupby("tag")):
        host = ",host" * (table % 2)  # so that the blocks differ
        if is_annotated:
            lines += [
                "#group,false,false,true,true,false,false,true,true" + ",true" * bool(host),
                "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,"
                "string,string" + ",string" * bool(host),
                f"#default,_result,,,,,,{field}," + "," * bool(host),
            ]
        lines.append(f",result,table,_start,_stop,_time,_value,_field,_measurement{host}")
        lines += [
            f",,{table},2024-01-01T00:00:00Z,2025-01-01T00:00:00Z,{time.isoformat()}Z,{value},"
            f"{'' if is_annotated else field},pump{host}"
            for time, _, value in rows.itertuples(index=False)
        ]
        lines.append("")
    return "\r\n".join([*lines, ""])


def lvm(segments, x_columns="One", x_runs_on=False, delimiter="\t", decimal="."):
    start, step = segments[0].time.iloc[0], pd.concat(segments).time.diff().iloc[1].total_seconds()
    rows = [["LabVIEW Measurement", ""], ["Writer_Version", 2]]
    rows += [["Separator", "Tab" if delimiter == "\t" else "Comma"], ["Decimal_Separator", "."]]
    rows += [["X_Columns", x_columns], ["***End_of_Header***", ""]]

    def spread(first, cells, x=""):
        return [
            first,
            *[c for cell in cells for c in [x, cell][x_columns != "Multi" :]][
                x_columns == "Multi" :
            ],
        ]

    for segment in segments:
        own = segment.time.iloc[0]
        tags = {"Date": f"{own:%Y/%m/%d}", "Time": f"{own:%H:%M:%S.%f}0000000001"}
        tags |= {"X_Dimension": "Time", "X0": "0.0E+0", "Delta_X": step}
        rows += [["", ""], ["Channels", 4], *(spread(k, [v] * 4) for k, v in tags.items())]
        rows += [
            spread("Y_Unit_Label", UNITS),
            ["***Start_Special***"],
            [1, 2],
            ["***End_Special***"],
        ]
        rows += [["***End_of_Header***"], [*spread("X_Value", SENSORS, "X_Value"), "Comment"]]
        for number, (time, *values) in enumerate(segment.itertuples(index=False)):
            x = "" if x_columns == "No" else (time - (start if x_runs_on else own)).total_seconds()
            cells = ["NaN" if np.isnan(value) else value for value in values]
            rows.append(spread(x, cells, x) + ["valve opened"] * (number == 3))
    return "".join(delimiter.join(map(str, row)).replace(".", decimal) + "\r\n" for row in rows)


@seeded
def test_toa5(tmp_path, seed):
    frame, rng = random_log(seed)
    samples = read(write(tmp_path / "a.dat", "".join(map(toa5, pieces(frame, rng)))))[0]
    check(samples, frame)
    assert [column.spelling.unit for column in samples.preprocessing.schema.used] == UNITS


def test_toa5_beyond_its_range_or_in_another_unit(tmp_path):
    fitted, said = read(write(tmp_path / "a.dat", toa5(LOG).replace(f",{LOG.flow[5]},", ',"INF",')))
    assert np.isnan(fitted.data[5, 2]) and "INF" in said
    other = toa5(LOG, ["psi", *UNITS[1:]])
    with pytest.raises(InputError, match=r"psi.*bar"):
        read(write(tmp_path / "b.dat", other), fitted)
    with pytest.raises(InputError, match=r"psi.*bar"):
        read(tmp_path)
    with pytest.raises(InputError, match=r"line 68.*'pressure'.*from bar to psi"):
        read(write(tmp_path / "b.dat", toa5(LOG) + other))


@seeded
def test_influx(tmp_path, seed):
    frame = random_log(seed)[0]
    samples = read(write(tmp_path / "a.csv", influx(frame, is_annotated=seed % 3 > 0)))[0]
    check(samples, frame)
    assert samples.is_utc


def test_influx_that_is_wide_already_or_has_failed(tmp_path):
    wide = LOG.rename(columns={"time": "_time"}).assign(_measurement="pump")
    for name, value in {"_start": "2024-01-01", "table": 0, "result": "", "": ""}.items():
        wide.insert(0, name, value)
    text = "#datatype,string,long\n" + wide.to_csv(index=False)
    check(read(write(tmp_path / "a.csv", text))[0], LOG)
    failed = influx(LOG) + "#datatype,string,long\n,error,reference\n,out of memory,576\n"
    with pytest.raises(InputError, match="the query failed: out of memory"):
        read(write(tmp_path / "a.csv", failed))


@seeded
@pytest.mark.parametrize("x_columns", ["One", "No", "Multi"])
def test_lvm(tmp_path, seed, x_columns):
    frame, rng = random_log(seed)
    marks = [("\t", "."), ("\t", ","), (",", ".")][seed % 3]
    write(tmp_path / "a.lvm", lvm(pieces(frame, rng), x_columns, seed % 2, *marks))
    check(read(tmp_path)[0], frame)


def test_lvm_with_other_channels_later(tmp_path):
    head, _, rest = lvm([LOG[:30], LOG[30:]]).rpartition("flow")
    with pytest.raises(InputError, match="other channels"):
        read(write(tmp_path / "a.lvm", f"{head}speed{rest}"))


def json_lines(frame):
    rows = frame.assign(time=frame.time.astype(str)).to_dict("records")
    return "".join(json.dumps({k: v for k, v in row.items() if v == v}) + "\n" for row in rows)


@seeded
@pytest.mark.parametrize("spell", [toa5, influx, json_lines, lambda frame: lvm([frame])])
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path, seed, spell):
    frame, rng = random_log(seed)
    for _ in range(4):
        data = bytearray(spell(frame).encode())
        start = int(rng.integers(min(len(data), rng.choice([400, 4000]))))
        filler = [b"", b"\0" * 64, b"\n", b'"', b",,", b"\t", b"x"][rng.integers(7)]
        data[start : start + rng.choice([1, 30, 10**6])] = filler
        try:
            assert len(read(write(tmp_path / "a.txt", bytes(data)))[0])
        except InputError as error:
            assert "a.txt" in str(error)


@pytest.mark.parametrize("spell", [toa5, influx, json_lines, lambda frame: lvm([frame])])
def test_the_limits_hold_when_packed(tmp_path, monkeypatch, spell):
    path = write(tmp_path / "a.gz", gzip.compress(spell(LOG).encode()))
    check(read(path)[0], LOG)
    for name, limit in {"UNPACKED_BYTES": 1000, "COLUMNS": 3}.items():
        with monkeypatch.context() as patch, pytest.raises(InputError, match="limit"):
            patch.setattr(limits, name, limit)
            read(path)


def test_json_lines_in_nested_folders_packed_and_with_keys_missing(tmp_path):
    frame = LOG.copy()
    frame.loc[40:, "flow"] = np.nan
    write(tmp_path / "03" / "a.ndjson.gz", gzip.compress(json_lines(frame[:20]).encode()))
    write(tmp_path / "03" / "b.json", json_lines(frame[20:40]))
    write(tmp_path / "04" / "a.jsonl", json_lines(frame[40:]))
    write(tmp_path / "settings.json", '{\n "port": 1883\n}')
    write(tmp_path / "broker.log", "2024-03-04 06:00:00 INFO connected to port 1883\n" * 9)
    samples, said = read(tmp_path)
    check(samples, frame)
    assert "left out 2 file(s)" in said and "broker.log, settings.json" in said


@pytest.mark.parametrize("form", ["lines", "list", "indented"])
def test_json_with_inner_objects_and_lists(tmp_path, form):
    rows = [
        {"meta": {"time": str(time)}, "oil": {"p": a, "heat": {"in": b}}, "axes": [c, d]}
        for time, a, b, c, d in LOG.itertuples(index=False)
    ]
    rows[5]["oil"] = None
    names = ["oil.p", "oil.heat.in", "axes.0", "axes.1"]
    expected = LOG.set_axis(["time", *names], axis=1)
    expected.loc[5, names[:2]] = np.nan
    text = "\n".join(json.dumps(row, indent=2 if form == "indented" else None) for row in rows)
    path = write(tmp_path / "a.json", json.dumps(rows) if form == "list" else text)
    check(read(path)[0], expected, names)


@pytest.mark.parametrize(
    "names",
    [
        "log.csv.10.gz log.csv.2 log.csv",
        "log.csv.1 log.csv.2.xz log.csv",
        "pump.log.2.gz pump.log.1 pump.log",
        "log.csv-20240304.gz log.csv-20240305 log.csv",
        "log.csv.2024-03-04_06 log.csv.2024-03-04_07 log.csv",
        "log.2.csv.gz log.1.csv log.csv",
    ],
)
@pytest.mark.parametrize("has_headers", [True, False])
def test_rotated_files_are_one_log_with_the_oldest_first(tmp_path, names, has_headers):
    for number, name in enumerate(names.split()):
        text = LOG[20 * number :][:20].to_csv(index=False, header=has_headers or not number)
        pack = {"gz": gzip.compress, "xz": lzma.compress}.get(name[-2:], bytes)
        write(tmp_path / name, pack(text.encode()))
    samples, said = read(tmp_path)
    check(samples, LOG)
    assert len(set(samples.sequence)) == 1 and ("no header" in said) != has_headers


def test_a_log_that_has_just_been_rotated_is_one_unit(tmp_path):
    write(tmp_path / "a.csv.2", LOG[:30])
    write(tmp_path / "a.csv.1", LOG[30:])
    for content in ("", LOG[:0]):
        write(tmp_path / "a.csv", content)
        samples, said = read(tmp_path, unit="file")
        check(samples, LOG)
        assert set(samples.units) == {"a"} and "left out" in said


@pytest.mark.parametrize(
    "text", [TEXT, TEXT.replace(",", ";").replace(".", ","), TEXT.replace(",", "\t")], ids=range(3)
)
def test_a_last_line_is_left_out_wherever_it_is_cut(tmp_path, text):
    for end in range(text.rindex("\n", 0, -1) + 2, len(text) - 1):
        samples, said = read(write(tmp_path / "a.csv", text[:end]))
        check(samples, LOG[:-1])
        assert "line 61, the last, which is cut short" in said


@seeded
def test_a_whole_last_line_needs_no_line_break(tmp_path, seed):
    frame = pump(seed)
    samples, said = read(write(tmp_path / "a.csv", frame.to_csv(index=False).rstrip()))
    check(samples, frame)
    assert not said


def test_a_cut_in_a_quote_or_a_character(tmp_path):
    check(read(write(tmp_path / "a.dat", toa5(LOG).rpartition(':00"')[0]))[0], LOG[:-1])
    text = LOG.assign(current=LOG.current.astype(str) + " µA").to_csv(index=False).encode()
    check(read(write(tmp_path / "a.csv", text[:-3]))[0], LOG[:-1])


@seeded
@pytest.mark.parametrize("spelling", ["csv", "utf-16", "json"])
def test_nul_bytes_lose_the_rows_that_they_touch_and_invent_none(tmp_path, seed, spelling):
    rng = np.random.default_rng(seed)
    text = json_lines(LOG) if spelling == "json" else TEXT
    start = int(rng.integers(300, len(text) - 600))
    stop = start + int(rng.integers(5, 400))
    ends = np.cumsum([len(line) for line in text.splitlines(keepends=True)])[-61:]
    ends = np.r_[0, ends][-61:]
    damaged = text[:start] + "\0" * (stop - start) + text[stop:] + "\0" * 4096
    data = damaged.encode("utf-16" if spelling == "utf-16" else "utf-8")
    samples, said = read(write(tmp_path / "a.txt", data))
    check(samples, LOG[(ends[1:] <= start) | (ends[:-1] >= stop)])
    assert "NUL" in said


def test_a_logger_that_starts_again_after_nul_bytes(tmp_path):
    header, *rows = TEXT.splitlines(keepends=True)
    text = "\0" * 99 + header + "".join(rows[:30])[:-9] + "\0" * 99 + header + "".join(rows[30:])
    check(read(write(tmp_path / "a.csv", text))[0], LOG.drop(index=29))
