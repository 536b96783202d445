"""One way in for every kind of table, alone or in a folder."""

import dataclasses
from collections.abc import Callable, Collection
from pathlib import Path

import pandas as pd

from jaxad.core.errors import InputError, check_choice, warn
from jaxad.data.formats import compressed
from jaxad.data.formats.files import TABLE_SUFFIXES, WORKBOOK_SUFFIXES, File, find_files
from jaxad.data.formats.instruments import INSTRUMENTS
from jaxad.data.formats.tables.binary import frame_to_grid, read_arrays, read_parquet, read_workbook
from jaxad.data.formats.tables.instrument_log import read_instrument
from jaxad.data.formats.tables.joining import as_one_log, joined
from jaxad.data.formats.tables.listing import LOG_SUFFIXES, families, find_tables, report_others
from jaxad.data.formats.tables.table import Dialect, Part, Table
from jaxad.data.formats.tables.text import read_text
from jaxad.data.formats.tables.text_file import text_file
from jaxad.data.formats.tables.text_formats import format_of
from jaxad.data.formats.tables.time_text import ORDERS
from jaxad.data.formats.tables.values import PERCENTAGES, Grid, columns_of_percentages, to_columns

_NO_ROWS = (": is empty", ": has no rows of data")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"  # the first bytes of an .xls, and of any workbook with a password


def read_table(
    path: str | Path,
    dialect: Dialect = Dialect(),  # noqa: B008 (frozen)
    known_words: Collection[str] = (),
) -> Table:
    """Reads delimited text, a logger's own format, a workbook, Parquet or arrays, or a folder.

    Args:
        path: a file, or a folder whose files have the same columns in any order.
        dialect: what not to guess.
        known_words: names that the file should hold, which settle a doubtful code page.

    Returns:
        The rows of all the files, in natural order; a rotated log's with the oldest first.

    Raises:
        InputError: if a file cannot be read as a table, or the files' columns differ.
    """
    path = Path(path).expanduser()
    check_dialect(dialect)
    files = find_tables(path, logs=True) or find_files(path, TABLE_SUFFIXES, ours=True)
    if not files:
        raise InputError(f"{path}: holds no tables ({', '.join(TABLE_SUFFIXES + LOG_SUFFIXES)})")
    if path.is_dir():
        report_others(path, files)
    logs = families(files)
    rotated, tables = {position for log in logs for position in log}, {}
    for position, file in enumerate(files):
        try:
            tables[position] = _to_table(_read_grid(file, dialect, known_words), file, dialect)
        except InputError as error:
            # A log that has just been rotated is empty.
            if position not in rotated or not str(error).endswith(_NO_ROWS):
                raise
            warn(f"{error}, so it is left out")
    if not tables:
        raise InputError(f"{path}: has no rows of data")
    for log in ([position for position in log if position in tables] for log in logs):
        tables.update(zip(log, as_one_log([tables[position] for position in log]), strict=True))
    return dataclasses.replace(joined(list(tables.values())), source=str(path))


def table_of(frame: pd.DataFrame, dialect: Dialect = Dialect()) -> Table:  # noqa: B008
    """Converts a data frame to a table, as if its cells had been read from a file.

    Args:
        frame: one row for each sample.
        dialect: what not to guess.

    Returns:
        The table.

    Examples:
        >>> table_of(pd.DataFrame({"Speed": [1, 2]})).numbers("speed").tolist()
        [1.0, 2.0]
    """
    return _to_table(frame_to_grid(frame, dialect), File("", Path("the data frame")), dialect)


def check_dialect(dialect: Dialect) -> None:
    if dialect.decimal is not None:
        check_choice("the decimal mark", dialect.decimal, (".", ","))
    if dialect.date_order is not None:
        check_choice("the order of dates", dialect.date_order, ORDERS)


def _to_table(grid: Grid, file: File, dialect: Dialect) -> Table:
    frame = to_columns(grid, file.path)
    part = Part(file.name, str(file.path), frame.index.to_numpy())
    units = {**grid.units, **dict.fromkeys(columns_of_percentages(grid), PERCENTAGES)}
    known = dialect, units, grid.asides, grid.is_sparse
    return Table(frame.reset_index(drop=True), part.path, (part,), grid.names is not None, *known)


def _read_grid(file: File, dialect: Dialect, known_words: Collection[str]) -> Grid:
    if read := binary_reader(file):
        return read(file.path, dialect)
    text = text_file(file.path, dialect.encoding, known_words)
    own = format_of(text.head)
    return own.read(text, dialect) if own else read_text(text, dialect)


def binary_reader(file: File) -> Callable[[Path, Dialect], Grid] | None:
    """What reads the file, unless it is text."""
    with file.open() as stream:
        magic = stream.read(6)
    suffix = file.path.suffix.lower()
    if suffix in INSTRUMENTS:
        return read_instrument
    if suffix in (".npy", ".npz") or magic == b"\x93NUMPY":
        return read_arrays
    if suffix == ".parquet" or magic.startswith(b"PAR1\x15"):
        return read_parquet
    is_workbook = suffix in WORKBOOK_SUFFIXES and suffix != ".xls"  # loggers give text that name
    is_archive = magic.startswith(b"PK\x03\x04")
    if is_workbook or magic.startswith(_OLD_EXCEL) or (is_archive and not _is_packed_text(file)):
        return read_workbook
    return None


def _is_packed_text(file: File) -> bool:
    if compressed.only_member(file.path):
        return True
    if file.path.suffix.lower() == ".zip":
        raise InputError(f"{file}: is not a whole zip archive of one table. Unpack it")
    return False
