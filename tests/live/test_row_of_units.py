"""A header's units are checked against the training data's, however a file is read."""

import csv
import io

import pandas as pd
import pytest

import jaxad
from jaxad import InputError
from jaxad.data import Dialect
from jaxad.data.formats.tables import decoding
from jaxad.kinds import Request
from tests.plant import SENSORS, check, pump, read, write

LOG = pump(rows=400)
BAR = ",bar,°C,l/min,A"
PSI = ",psi,°C,l/min,A"


def text_of(units, log=LOG):
    header, rows = log.to_csv(index=False, lineterminator="\n").split("\n", 1)
    return f"{header}\n{units}\n{rows}"


def as_workbook(path, text):
    pd.DataFrame(csv.reader(io.StringIO(text))).to_excel(path, index=False, header=False)
    return path


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return jaxad.fit(write(tmp_path_factory.mktemp("units") / "a.csv", text_of(BAR)), method="pca")


@pytest.mark.parametrize(("name", "save"), [("a.csv", write), ("a.xlsx", as_workbook)])
def test_a_later_file(name, save, tmp_path):
    path = tmp_path / name
    fitted = read(save(path, text_of(BAR)))[0]
    check(read(save(path, text_of("[-],[Bar],[deg C],[L/min],[A]")), fitted)[0], LOG)
    check(read(write(tmp_path / "bare.csv", LOG), fitted)[0], LOG)
    for units in (PSI, ",(psi),,,", ",psi,degC,lpm,amps"):
        with pytest.raises(InputError, match=r"'pressure'.*psi.*bar.*--no-check-units"):
            read(save(path, text_of(units)), fitted)
    check(read(path, fitted, check_units=False)[0], LOG)


def test_the_files_of_a_folder(tmp_path):
    write(tmp_path / "1.csv", text_of("[hh:mm]" + BAR, LOG[:200]))
    write(tmp_path / "2.csv", text_of("[UTC]" + BAR, LOG[200:]))
    check(read(tmp_path)[0], LOG)
    write(tmp_path / "2.csv", text_of(PSI, LOG[200:]))
    with pytest.raises(InputError, match=r"2\.csv.*'pressure' in psi.*bar"):
        read(tmp_path)


def test_files_that_were_joined_end_to_end(tmp_path):
    start = text_of(BAR, LOG[:200])
    check(read(write(tmp_path / "a.csv", start + text_of(BAR, LOG[200:])))[0], LOG)
    with pytest.raises(InputError, match=r"line 204.*from bar to psi"):
        read(write(tmp_path / "a.csv", start + text_of(PSI, LOG[200:])))


def test_a_unit_in_a_name_makes_it_another_column(tmp_path):
    bar, psi = (LOG.rename(columns={"pressure": f"pressure [{u}]"}) for u in ("bar", "psi"))
    fitted = read(write(tmp_path / "1.csv", bar))[0]
    with pytest.raises(InputError, match=r"pressure \[bar\].*pressure \[psi\]"):
        read(write(tmp_path / "2.csv", psi), fitted)
    with pytest.raises(InputError, match=r"pressure \[bar\].*pressure \[psi\]"):
        read(tmp_path)


def test_a_large_file(model, jaxad_command, tmp_path, monkeypatch):
    jaxad.save(model, tmp_path / "model")
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 4000)
    changed = write(tmp_path / "psi.csv", text_of(PSI))
    assert jaxad_command("score", tmp_path / "model", changed).refused("psi", "bar")
    same = write(tmp_path / "bar.csv", text_of(BAR))
    assert len(jaxad_command("score", tmp_path / "model", same).table) == len(LOG)


@pytest.mark.parametrize("is_toa5", [False, True])
def test_a_stream(is_toa5, model, watched):
    def stream(units, log=LOG):
        if is_toa5:
            return (
                "TOA5,station\n" + text_of(f"TS{units}\n" + ",Avg" * len(SENSORS), log)
            ).encode()
        return text_of(units, log).encode()

    lines = watched(model, stream(BAR))
    assert len(lines.samples) == len(LOG) and not lines.warnings
    with pytest.raises(InputError, match=r"'pressure'.*psi.*bar"):
        watched(model, stream(PSI))
    unchecked = Request(dialect=Dialect(check_units=False))
    assert len(watched(model, stream(PSI), request=unchecked).samples) == len(LOG)
    parts = stream(BAR, LOG[:50]), stream(PSI, LOG[50:350]), stream(BAR, LOG[350:])
    lines = watched(model, b"".join(parts), size=1000)
    assert len(lines.samples) == 100 and "psi" in lines.warnings[0]
