"""Tables saved as workbooks, Parquet or NumPy arrays."""

import contextlib
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats import limits
from jaxad.data.formats.readers import needing
from jaxad.data.formats.tables.cells import Kind, kind_of, name_key, tidy
from jaxad.data.formats.tables.header import find_layout
from jaxad.data.formats.tables.nested import flatten_column, may_be_nested
from jaxad.data.formats.tables.table import Dialect
from jaxad.data.formats.tables.values import Grid

_SAMPLE_ROWS = 200


def read_workbook(path: Path, dialect: Dialect) -> Grid:
    """The chosen sheet, or else the one with the most numbers."""
    with needing("python-calamine", path):
        import python_calamine  # noqa: F401 (or its absence would be reported as damage)

    _check_unpacked_size(path)
    with _as_input_error(path, "a workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about merged cells and other things that we do not read
        sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, engine="calamine")
    name = dialect.sheet or _fullest_sheet(sheets, path)
    if name not in sheets:
        raise InputError(f"{path}: has no sheet {name!r}; it has {some_of(sheets)}")
    cells = sheets[name].set_axis(sheets[name].index + 1)
    layout = find_layout(_top(cells), dialect.header, path)
    body = cells.iloc[layout.first_row :].infer_objects()
    return Grid(body, layout.names, cells.shape[1], dialect.decimal, units=layout.units)


def read_parquet(path: Path, dialect: Dialect, cells: int) -> Iterator[Grid]:
    """About so many `cells` at a time. A mere range is not kept as an index."""
    with needing("pyarrow", path):
        from pyarrow import parquet
    with _as_input_error(path, "a Parquet file"), parquet.ParquetFile(path) as file:
        limits.check_size(path, len(file.schema_arrow), limits.COLUMNS, "columns")
        count = 0
        for batch in file.iter_batches(max(1, cells // len(file.schema_arrow))):
            grid = frame_to_grid(with_its_index(batch.to_pandas(maps_as_pydicts="strict")), dialect)
            # A list or a struct becomes as many columns as this chunk has values for.
            is_sparse = count > 0 and any(field.type.num_fields for field in file.schema_arrow)
            numbered = grid.cells.set_axis(grid.cells.index + count)
            yield grid._replace(cells=numbered, is_sparse=is_sparse)
            count += len(batch)


def numpy_arrays(path: Path) -> dict[str, np.ndarray]:
    """An npz's arrays by name, or an npy's with an empty one."""
    _check_unpacked_size(path)
    with _as_input_error(path, "a NumPy file of plain arrays"), path.open("rb") as stream:
        loaded = np.load(stream, allow_pickle=False)
        return {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)


def read_arrays(path: Path, dialect: Dialect) -> Grid:
    """An npy array, or the arrays of an npz side by side: `X` gives columns `X0`, `X1`, ..."""
    arrays = numpy_arrays(path)
    rows = len(max((np.atleast_1d(a) for a in arrays.values()), key=np.size, default=[]))
    tabular = {key: a for key, a in arrays.items() if a.ndim in (1, 2) and len(a) == rows > 0}
    shapes = some_of(f"{key} {array.shape}".strip() for key, array in arrays.items())
    if not tabular or any(a.dtype.kind == "c" for a in tabular.values()):
        raise InputError(f"{path}: expected real [rows, columns] arrays, found {shapes or 'none'}")
    if len(tabular) < len(arrays):
        warn(f"{path}: of the arrays {shapes}, only those with {rows} rows were read")
    width = sum(array.size // rows for array in tabular.values())
    limits.check_size(path, width, limits.COLUMNS, "columns", "Are its rows and columns swapped?")
    only = next(iter(tabular.values()))
    if len(tabular) == 1 and not only.dtype.names:
        frame = pd.DataFrame(only, copy=False)
        return Grid(
            frame.set_axis(frame.index + 1),
            None,
            frame.shape[1],
            dialect.decimal,
            is_typed_in=False,
        )
    frames = [
        pd.DataFrame(array) if array.dtype.names
        else pd.DataFrame({key: array.ravel()}) if array.size == rows
        else pd.DataFrame(array).add_prefix(key)
        for key, array in tabular.items()
    ]  # fmt: skip
    return frame_to_grid(pd.concat(frames, axis=1), dialect)


def with_its_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Makes an index of dates, periods or durations the first column; else returns `frame`.

    The column takes the index's name, or `time`. If a column has that name, it is `index time`.
    """
    index = frame.index
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return frame
    name = tidy("time" if index.name is None else index.name)
    frame = frame.reset_index(drop=True)
    if name in frame and index.equals(pd.Index(frame[name])):
        return frame
    while name_key(name) in map(name_key, frame):
        name = f"index {name}"
    return pd.concat([pd.Series(index, name=name), frame], axis=1)


def frame_to_grid(frame: pd.DataFrame, dialect: Dialect) -> Grid:
    frame = frame.reset_index(drop=not any(frame.index.names))
    is_nested = any(may_be_nested(column) for _, column in frame.items())
    frame, asides = _flatten_frame(frame) if is_nested else (frame, {})
    cells = frame.set_axis(frame.index + 1).set_axis(range(frame.shape[1]), axis=1)
    names = [tidy(name) for name in frame]
    return Grid(cells, names, len(names), dialect.decimal, is_typed_in=False, asides=asides)


def _flatten_frame(frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    """With a column for each value of a list or an object; and why any column is left out."""
    parts = [frame.iloc[:, :0]]
    asides = {}
    for name, column in frame.items():
        part = flatten_column(column, tidy(name)) if may_be_nested(column) else column.to_frame()
        if part is None:
            asides[tidy(name)] = f"its cells hold over {limits.COLUMNS:,} values"
        else:
            parts.append(part)
    return pd.concat(parts, axis=1), asides


def _check_unpacked_size(path: Path) -> None:
    with (
        contextlib.suppress(zipfile.BadZipFile, NotImplementedError, OSError),
        zipfile.ZipFile(path) as archive,
    ):
        size = sum(member.file_size for member in archive.infolist())
        limits.check_size(path, size, limits.UNPACKED_BYTES, "bytes when unpacked")


def _fullest_sheet(sheets: dict[str, pd.DataFrame], path: Path) -> str:
    numbers = {
        name: sum(kind_of(cell) is Kind.NUMBER for row in _top(cells) for cell in row)
        * max(1, len(cells) / _SAMPLE_ROWS)
        for name, cells in sheets.items()
    }
    fullest = max(numbers, key=numbers.__getitem__)
    others = [name for name in sheets if name != fullest and numbers[name]]
    if others:
        warn(f"{path}: read the sheet {fullest!r}, not {some_of(others)}. To choose, give --sheet")
    return fullest


def _top(cells: pd.DataFrame) -> list[list[str]]:
    rows = cells.head(_SAMPLE_ROWS).to_numpy(object)
    return [["" if pd.isna(cell) else str(cell) for cell in row] for row in rows]


@contextlib.contextmanager
def _as_input_error(path: Path, expected: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, InputError):
        raise
    except Exception as error:  # these libraries raise a dozen kinds for a damaged file
        raise InputError(f"{path}: is damaged, or is not {expected} ({error})") from error
