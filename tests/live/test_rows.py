import gzip
import json

import jax
import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.kinds import Request

pytestmark = pytest.mark.slow

BULK, FEW_ROWS = 2**20, 97  # bytes at a time; the second also cuts lines in half
either_way = pytest.mark.parametrize("size", [BULK, FEW_ROWS])


def written(tmp_path, data, name="log.csv"):
    (tmp_path / name).write_bytes(data)
    return tmp_path / name


@either_way
def test_a_log_with_gaps_missing_cells_and_a_new_unit(pumps, watched, tmp_path, rng, size):
    log = pumps.log.drop(index=range(500, 560)).astype({"time": object})
    log.loc[rng.choice(log.index, 40), "flow"] = np.nan
    log.loc[100, ["flow", "pressure", "current"]] = np.nan
    log.loc[[200, 201], "time"] = None
    log.loc[[7, 300, 900], "unit"] = "pump-9"
    log.loc[20:40, "unit"] = log.unit.str.upper()
    data = log.to_csv(index=False).encode()
    lines = watched(pumps.model, data, size)
    lines.check_against(pumps.model, written(tmp_path, data))
    assert sum("no unit pump-9" in text for text in lines.warnings) == 1
    assert sum("empty cell" in text for text in lines.warnings) == 1


@either_way
@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";", "decimal": ",", "encoding": "utf-8-sig", "date_format": "%d.%m.%Y %H:%M"},
        {"sep": "\t", "encoding": "utf-16", "lineterminator": "\r\n", "index": True},
        {"quoting": 1, "date_format": "%Y-%m-%dT%H:%M:%S.%f+00:00"},
    ],
    ids=["german", "utf-16", "quoted"],
)
def test_dialects(pumps, watched, tmp_path, options, size):
    pumps.log[:700].to_csv(path := tmp_path / "log.csv", **{"index": False} | options)
    watched(pumps.model, path.read_bytes(), size).check_against(pumps.model, path)


@either_way
def test_rows_with_no_header_are_matched_by_position(pumps, watched, tmp_path, size):
    rows = b"".join(pumps.rows[:700])
    lines = watched(pumps.model, rows, size)
    lines.check_against(pumps.model, written(tmp_path, pumps.header + rows))
    assert lines.warnings == ["standard input: matched by position, since it has no header"]


@pytest.mark.parametrize(
    "spell",
    [
        lambda time: time.dt.strftime("%m/%d/%Y %I:%M:%S %p"),
        lambda time: time.dt.strftime("%H:%M:%S"),
        lambda time: time.dt.as_unit("ms").astype(int),
        lambda time: time.dt.as_unit("ms").astype(int) / 1000 + 0.25,
        lambda time: (time - time[0]).dt.total_seconds(),
    ],
    ids=["american", "clock", "epoch ms", "epoch s", "elapsed"],
)
def test_times_read_alike_one_by_one(pumps, watched, tmp_path, spell):
    log = pumps.log[:800].assign(time=pumps.log.time + pd.Timedelta(days=7))
    data = log.assign(time=spell(log.time)).to_csv(index=False).encode()
    watched(pumps.model, data, FEW_ROWS).check_against(pumps.model, written(tmp_path, data))


def test_json_lines(pumps, watched, tmp_path):
    log = pumps.log[:700].assign(time=pumps.log.time.astype(str))
    log.loc[50:52, "flow"] = np.nan
    objects = log.rename(columns={"flow": "Flow"}).assign(note="x").to_dict("records")
    del objects[50]["Flow"]
    objects[51]["Flow"] = None
    texts = list(map(json.dumps, objects))
    texts[9:9] = ['{"flow": 1, ', '{"status": "online"}', "[1, 2]", "offline"]
    lines = watched(pumps.model, "\n".join(texts).encode())
    lines.check_against(pumps.model, written(tmp_path, log.to_csv(index=False).encode()))
    assert sum("(skipped)" in text for text in lines.warnings) == 4


@either_way
def test_bad_rows_are_skipped_and_headers_may_repeat_or_change(pumps, watched, tmp_path, size):
    stamp = pumps.rows[300].split(b",")[0]
    bad = [
        stamp + b",pump-1,high,2,3\n",
        stamp + b",pump-1,1,2,3,4\n",
        stamp + b",pump-1,1e39,2,3\n",
        stamp + b",,1,2,3\n",
        b"soon,pump-1,1,2,3\n",
        b"17,pump-1,1,2,3\n",
        b'\xff\xfe"open\n',
    ]
    harmless = [b"\n", b",,,,\n", b"# restarted\n", pumps.header]
    reordered = pumps.log[700:].iloc[:, ::-1].to_csv(index=False).encode()
    data = b"".join([pumps.header, *pumps.rows[:300], *bad, *harmless, *pumps.rows[300:700]])
    lines = watched(pumps.model, data + reordered, size)
    lines.check_against(pumps.model, written(tmp_path, pumps.text))
    assert len(lines.warnings) == len(bad)
    for number, text in enumerate(lines.warnings, 302):
        assert text.startswith(f"standard input, line {number}")


@either_way
def test_sentinels_status_words_and_units_are_read_as_score_reads_them(
    pumps, watched, tmp_path, size
):
    def messy(log):
        log = log.assign(flow=log.flow.astype(str) + " l/min", current=log.current.astype(object))
        log.loc[[30, 400], "pressure"], log.loc[[31, 401], "current"] = -9999, -200
        log.loc[[50, 420], "flow"], log.loc[[60, 430], "current"] = "I/O Timeout", "Bad"
        return log

    with pytest.warns(jaxad.DataWarning):
        model = jaxad.fit(messy(pumps.history), request=Request(unit="unit"))
    data = messy(pumps.log[:700]).to_csv(index=False).encode()
    other = pumps.rows[700].split(b",")[0] + b",pump-1,3 m3/h,2,3\n"
    lines = watched(model, data + other, size)
    lines.check_against(model, written(tmp_path, data))
    said = "\n".join(lines.warnings)
    assert all(word in said for word in ("-9999", "I/O Timeout", "flow in l/min", "unit is m3/h"))


@either_way
def test_what_a_power_cut_leaves(pumps, watched, tmp_path, size):
    broken = pumps.rows[300][:-9] + b"\0" * 50
    data = pumps.part(0, 300) + broken + b"".join(pumps.rows[301:700]) + pumps.rows[700][:35]
    lines = watched(pumps.model, data, size)
    lines.check_against(pumps.model, written(tmp_path, data))
    assert len(lines.samples) == 699 and "cut short" in lines.warnings[-1]


def test_toa5(pumps, watched, tmp_path):
    data = b'"TOA5","a","CR1000"\n' + pumps.header + b"TS,,l/min,bar,A\n,,Avg,Avg,Avg\n"
    data += b"".join(pumps.rows[:700])
    lines = watched(pumps.model, data)
    lines.check_against(pumps.model, written(tmp_path, data))
    assert not lines.warnings


def test_rotated_files_that_are_there_at_the_start_come_first(pumps, watched, tmp_path):
    written(tmp_path, gzip.compress(pumps.part(0, 300)), "log.csv.2.gz")
    written(tmp_path, pumps.part(300, 500), "log.csv.1")
    written(tmp_path, pumps.part(500, 700))
    watched(pumps.model, tmp_path).check_against(pumps.model, tmp_path)


def test_a_flood_of_bad_rows_is_counted(pumps, watched):
    lines = watched(pumps.model, pumps.header + b"a,b,c,d,e\n" * 30 + pumps.rows[0])
    assert len(lines.warnings) == 11 and lines.warnings[-1].startswith("20 more")


def test_late_rows_are_taken_as_they_come_however_they_are_cut(pumps, watched):
    rows = pumps.rows[:700]
    rows[400], rows[410] = rows[410], rows[400]
    whole, cut = (watched(pumps.model, pumps.header + b"".join(rows), n) for n in (BULK, FEW_ROWS))
    np.testing.assert_allclose(whole.samples.score, cut.samples.score, rtol=2e-3)
    assert whole.events("end").time.tolist() == cut.events("end").time.tolist()
    assert len(whole.warnings) == 1 and "go back" in whole.warnings[0]


@either_way
def test_a_table_with_a_category_in_a_code_page(watched, tmp_path, rng, size):
    table = pd.DataFrame({"Öl": rng.normal(1e7, 1, 900), "b": rng.normal(size=900)})
    table["mode"] = ["on", "off", "2"] * 300
    model = jaxad.fit(table[:500], method="mahalanobis")
    table.loc[700:720, "b"] += 9
    table.loc[[600, 610], "b"], table.loc[620, "mode"], table.loc[630] = np.nan, "new", np.nan
    data = table[500:].to_csv(index=False, na_rep="NA").encode("cp1252")
    watched(model, data, size).check_against(model, written(tmp_path, data))


def test_new_numbers_of_rows_compile_nothing(pumps, watched):
    watched(pumps.model, pumps.text)
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda name, *_, **__: compiled.append(name)
    )
    try:
        watched(jaxad.load(pumps.path), pumps.header + b"".join(pumps.rows[:150]), 5000)
    finally:
        jax.monitoring.clear_event_listeners()
    assert not [name for name in compiled if "backend_compile" in name]


def test_another_column_of_times(pumps, watched, tmp_path):
    data = pumps.text.replace(b"time,", b"at,", 1)
    lines = watched(pumps.model, data, request=Request(time="at"))
    lines.check_against(pumps.model, written(tmp_path, pumps.text))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"time,unit,flow,pressure\n", "lacks the model's column 'current'"),
        (b"time,flow,pressure,current\n", "lacks the model's column 'unit'"),
        (b'{"time": 1, "sensor": "flow", "value": 2}\n', "nothing that the model can score"),
        (b"LabVIEW Measurement\t\n", "LVM.*cannot follow"),
        (b"a,b\n1,2\n", "nothing that the model can score"),
    ],
)
def test_the_wrong_table_is_refused(pumps, watched, data, words):
    with pytest.raises(jaxad.InputError, match=words):
        watched(pumps.model, data)


@either_way
def test_a_title_that_names_sensors_is_no_header(pumps, watched, tmp_path, size):
    table = pumps.header + b"".join(pumps.rows[:100])
    lines = watched(pumps.model, b"Export of flow and pressure by time\n" + table, size)
    lines.check_against(pumps.model, written(tmp_path, table))


@either_way
def test_a_row_may_start_with_a_numbered_id(pumps, watched, tmp_path, size):
    log = pumps.log[:100].copy()
    log.insert(0, "#", [f"#{row}" for row in range(len(log))])
    data = log.to_csv(index=False).encode()
    watched(pumps.model, data, size).check_against(pumps.model, written(tmp_path, data))


def test_empty_lines_may_stand_above_the_header(pumps, watched):
    lines = watched(pumps.model, b"\n \n" + pumps.part(0, 4))
    assert len(lines.samples) == 4 and not lines.warnings
