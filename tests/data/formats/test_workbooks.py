"""Each kind of workbook gives the table that a CSV does. Other libraries write them."""

import struct
import zipfile

import pandas as pd
import pytest
import xlwt

from jaxad import InputError
from tests.plant import SENSORS, check, pump, read, write

LOG = pump()


def write_xls(path, frame):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    date = xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    for row, cells in enumerate([frame.columns, *frame.itertuples(index=False)]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *[date] * isinstance(cell, pd.Timestamp))
    book.save(path)


def write_xlsb(path, frame):
    """No library writes it, so these are the fewest records of [MS-XLSB] that make a sheet."""

    def record(kind, body=b""):
        number = [kind] if kind < 128 else [kind % 128 + 128, kind // 128]
        return bytes([*number, len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(frame), 0, frame.shape[1] - 1))
    sheet += record(145)
    for row, cells in enumerate([frame.columns, *frame.itertuples(index=False)]):
        sheet += record(0, struct.pack("<I", row) + bytes(13))
        for column, cell in enumerate(cells):
            place = struct.pack("<II", column, 0)
            if isinstance(cell, float):
                sheet += record(5, place + struct.pack("<d", cell))
            else:
                sheet += record(6, place + text(str(cell)))
    book = record(131) + record(143) + record(156, bytes(8) + text("rId1") + text("Data"))
    links = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = f'<Relationship Id="rId1" Type="{links}/{{}}" Target="{{}}"/>'
    link = f"<Relationships>{link}</Relationships>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("_rels/.rels", link.format("officeDocument", "xl/workbook.bin"))
        archive.writestr("xl/workbook.bin", book + record(144) + record(132))
        archive.writestr("xl/_rels/workbook.bin.rels", link.format("worksheet", "worksheets/1.bin"))
        archive.writestr("xl/worksheets/1.bin", sheet + record(146) + record(130))


WRITERS = {
    "a.xlsx": lambda path, frame: frame.to_excel(path, index=False, engine="openpyxl"),
    "a.ods": lambda path, frame: frame.to_excel(path, index=False, engine="odf"),
    "a.xls": write_xls,
    "a.xlsb": write_xlsb,
}


@pytest.mark.parametrize("name", WRITERS)
def test_it_is_read_alone_and_in_a_folder(name, tmp_path):
    WRITERS[name](tmp_path / name, LOG)
    check(read(tmp_path / name)[0], LOG)
    check(read(tmp_path)[0], LOG)
    kept = read(tmp_path / name, keep=SENSORS[:1])[0].kept
    assert kept.pressure.tolist() == LOG.pressure.tolist()


@pytest.mark.parametrize("name", WRITERS)
def test_one_that_is_cut_short_is_called_damaged(name, tmp_path):
    path = tmp_path / name
    WRITERS[name](path, LOG)
    whole = path.read_bytes()
    for size in (100, len(whole) // 3, len(whole) // 2):
        with pytest.raises(InputError, match=f"{name}.*damaged"):
            read(write(path, whole[:size]))


def test_text_that_a_logger_has_named_xls(tmp_path):
    check(read(write(tmp_path / "a.xls", LOG, sep="\t"))[0], LOG)
