"""The one way in for every kind of table, alone or in a folder, a chunk at a time."""

import contextlib
import dataclasses
import functools
import itertools
import math
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from pathlib import Path

import pandas as pd

from jaxad.core.errors import InputError, check_choice, warn
from jaxad.data.formats import compressed
from jaxad.data.formats.files import TABLE_SUFFIXES, WORKBOOK_SUFFIXES, File, find_files
from jaxad.data.formats.instruments import INSTRUMENTS
from jaxad.data.formats.tables import binary, decoding, influx, json_lines, lvm, toa5
from jaxad.data.formats.tables.grid import Grid
from jaxad.data.formats.tables.instrument_log import read_instrument
from jaxad.data.formats.tables.joining import (
    is_foreign,
    join_files,
    oldest_first,
    under_header,
)
from jaxad.data.formats.tables.listing import LOG_SUFFIXES, families, find_tables, report_others
from jaxad.data.formats.tables.sections import Sections
from jaxad.data.formats.tables.table import Dialect, NoRows, Table
from jaxad.data.formats.tables.text import sniff_layout
from jaxad.data.formats.tables.thinning import Sieve
from jaxad.data.formats.tables.time_text import ORDERS
from jaxad.data.formats.tables.values import to_table

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"  # the first bytes of an .xls, and of any workbook with a password
_BYTES_IN_A_CELL = 8  # about, so that a chunk of Parquet is as large as one of text
_Read = Callable[[File], Iterator[Table]]


def read_table(
    path: str | Path,
    dialect: Dialect = Dialect(),  # noqa: B008 (frozen)
    keep: Sequence[str] = (),
) -> Table:
    """Reads delimited text, a logger's own format, a workbook, Parquet or arrays, or a folder.

    Args:
        path: a file, or a folder whose files have the same columns in any order.
        dialect: what not to guess.
        keep: the columns to copy into the table's `kept`, as they were written.

    Returns:
        The rows of all the files, in natural order; a rotated log's with the oldest first.

    Raises:
        InputError: if a file cannot be read as a table, or the files' columns differ.
    """
    (table,) = read_chunks(Path(path).expanduser(), dialect, keep, is_whole=True)
    return table


def read_chunks(
    path: Path,
    dialect: Dialect,
    keep: Sequence[str] = (),
    is_whole: bool = False,
    choose: Callable[[list[File]], list[File]] = list,
    most_cells: float = math.inf,
) -> Generator[Table, None, None]:
    """Gives a large file in chunks, and a folder's small files several to a chunk.

    Args:
        path: as for `read_table`.
        dialect: likewise.
        keep: likewise.
        is_whole: give all the rows as one chunk.
        choose: picks the files to read.
        most_cells: of a whole table. Beyond so many, only stretches from all through it are kept.
    """
    check_dialect(dialect)
    files = find_tables(path, logs=True) or find_files(path, TABLE_SUFFIXES, ours=True)
    if not files:
        raise InputError(f"{path}: holds no tables ({', '.join(TABLE_SUFFIXES + LOG_SUFFIXES)})")
    if path.is_dir():
        report_others(path, files)
    files = choose(files)

    read = _with_shared_headers(functools.partial(_read_file, dialect=dialect, keep=keep), files)
    rotated = {files[position] for log in families(files) for position in log}
    groups = _group_by_size(files, math.inf if is_whole else decoding.CHUNK_BYTES)
    usual = next(read(max(files, key=_size_of))) if len(groups) > 1 else None
    has_rows = False
    for group in groups:
        is_large = len(group) == 1 and not is_whole and _size_of(group[0]) > decoding.CHUNK_BYTES
        is_only_file = len(files) == 1 and not is_whole  # it may unpack to any size
        is_streamed = is_large or is_only_file
        chunks = read(group[0]) if is_streamed else _read_group(group, rotated, read, most_cells)
        for chunk in chunks:
            if usual is not None and not chunk.is_piece and is_foreign(chunk, usual):
                break
            has_rows = True
            yield dataclasses.replace(chunk, source=str(path))
    if not has_rows:
        raise NoRows(f"{path}: has no rows of data")


def table_of(
    frame: pd.DataFrame,
    dialect: Dialect = Dialect(),  # noqa: B008 (frozen)
    keep: Sequence[str] = (),
) -> Table:
    """Converts a data frame to a table, as if its cells had been read from a file.

    Args:
        frame: one row for each sample.
        dialect: what not to guess.
        keep: the columns to copy into the table's `kept`.

    Returns:
        The table.

    Examples:
        >>> table_of(pd.DataFrame({"Speed": [1, 2]})).numbers("speed").tolist()
        [1.0, 2.0]
    """
    grid = binary.frame_to_grid(frame, dialect)
    grid = grid._replace(read_verbatim=lambda: grid.cells)
    return to_table(grid, File("", Path("the data frame")), dialect, keep)


def check_dialect(dialect: Dialect) -> None:
    if dialect.decimal is not None:
        check_choice("the decimal mark", dialect.decimal, (".", ","))
    if dialect.date_order is not None:
        check_choice("the order of dates", dialect.date_order, ORDERS)


def _size_of(file: File) -> int:
    return file.path.stat().st_size


def _group_by_size(files: list[File], most_bytes: float) -> list[list[File]]:
    groups: list[list[File]] = []
    size = 0
    for file in files:
        size += _size_of(file)
        if not groups or size > most_bytes:
            groups.append([])
            size = _size_of(file)
        groups[-1].append(file)
    return groups


def _with_shared_headers(read: _Read, files: list[File]) -> _Read:
    """Gives the files of a rotated log the header that only some of them may have."""
    logs = [tuple(files[position] for position in log) for log in families(files)]
    log_of = {file: log for log in logs for file in log}

    @functools.cache
    def find_header(log: tuple[File, ...]) -> Table | None:
        for file in log:
            # Its warnings come when its turn does.
            with warnings.catch_warnings(action="ignore"), contextlib.suppress(NoRows):
                top = next(read(file))
                if top.has_header:
                    return top
        return None

    def read_under_header(file: File) -> Iterator[Table]:
        for chunk in read(file):
            named = None if chunk.has_header else find_header(log_of.get(file, ()))
            yield chunk if named is None else under_header(chunk, named)

    return read_under_header


def _read_group(
    files: list[File], rotated: set[File], read: _Read, most_cells: float
) -> Iterator[Table]:
    """The files as one table, if they have any rows."""
    sieve = Sieve(most_cells)
    for position, file in enumerate(files):
        try:
            for chunk in read(file):
                sieve.add(position, chunk)
        except NoRows as error:
            if file not in rotated:  # a log that has just been rotated is empty
                raise
            warn(f"{error}, so it is left out")
    tables = sieve.take()
    for log in families(files):
        log = [position for position in log if position in tables]
        tables.update(zip(log, oldest_first([tables[position] for position in log]), strict=True))
    if tables:
        yield join_files(list(tables.values()))


def _read_file(file: File, dialect: Dialect, keep: Sequence[str]) -> Iterator[Table]:
    count = 0
    decimals: dict[int, str] = {}
    for grid in _read_grids(file, dialect):
        try:
            table = to_table(grid, file, dialect, keep, count, decimals)
        except NoRows:
            continue
        count += len(table)
        yield table
    if not count:
        raise NoRows(f"{file.path}: has no rows of data")


def _read_grids(file: File, dialect: Dialect) -> Iterable[Grid]:
    with file.open() as stream:
        magic = stream.read(6)
    suffix = file.path.suffix.lower()
    if suffix in INSTRUMENTS:
        return [read_instrument(file.path, dialect)]
    if suffix in (".npy", ".npz") or magic == b"\x93NUMPY":
        return [binary.read_arrays(file.path, dialect)]
    if suffix == ".parquet" or magic.startswith(b"PAR1\x15"):
        return binary.read_parquet(file.path, dialect, decoding.CHUNK_BYTES // _BYTES_IN_A_CELL)
    is_workbook = suffix in WORKBOOK_SUFFIXES and suffix != ".xls"  # loggers give text that name
    is_archive = magic.startswith(b"PK\x03\x04")
    if is_workbook or magic.startswith(_OLD_EXCEL) or (is_archive and not _is_packed_text(file)):
        return [binary.read_workbook(file.path, dialect)]
    return _read_text(file.path, dialect)


def _is_packed_text(file: File) -> bool:
    if compressed.only_member(file.path):
        return True
    if file.path.suffix.lower() == ".zip":
        raise InputError(f"{file}: is not a whole zip archive of one table. Unpack it")
    return False


def _read_text(path: Path, dialect: Dialect) -> Iterator[Grid]:
    blocks = decoding.read_lines(path, dialect.encoding)
    head, is_last = next(blocks)
    for recognises, read_whole in (
        (json_lines.is_document, json_lines.read_document),
        (influx.recognises, influx.read),
        (lvm.recognises, lvm.read),
    ):
        if recognises(head.text):
            text = "".join([head.text, *(lines.text for lines, _ in blocks)])
            yield read_whole(head._replace(text=text), dialect)
            return
    if json_lines.recognises(head.text):
        for lines, _ in itertools.chain([(head, is_last)], blocks):
            yield json_lines.read(lines, dialect)
        return

    layout = None
    if not toa5.START.match(head.text):
        layout, head = sniff_layout(head, dialect)
    sections = Sections(layout, dialect)
    for lines, is_last in itertools.chain([(head, is_last)], blocks):  # noqa: B020
        runs = [(rows, layout) for rows, layout in sections.cut(lines) if rows.text.strip()]
        for count, (rows, layout) in enumerate(runs, 1):
            if layout:
                yield layout.read(rows)._replace(may_have_footer=is_last and count == len(runs))
    sections.check_end(head)
