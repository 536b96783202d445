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
from jaxad.data.formats.tables.cells import CellType, kind_of, name_key, tidy
from jaxad.data.formats.tables.grid import Grid
from jaxad.data.formats.tables.header import find_layout
from jaxad.data.formats.tables.nested import flatten_column, may_be_nested
from jaxad.data.formats.tables.table import Dialect

_SAMPLE_ROWS = 200  # of a sheet: enough to reach the data below any titles


def read_workbook(path: Path, dialect: Dialect) -> Grid:
    """Reads the chosen sheet, or else the one with the most numbers."""
    with needing("python-calamine", path):
        import python_calamine  # noqa: F401 (or its absence would be reported as damage)

    _check_unpacked_size(path)
    with _as_input_error(path, "a workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about merged cells and other things that we do not read
        sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, engine="calamine")
    name = dialect.sheet or _find_fullest_sheet(sheets, path)
    if name not in sheets:
        raise InputError(f"{path}: has no sheet {name!r}; it has {some_of(sheets)}")
    cells = sheets[name].set_axis(sheets[name].index + 1)
    header = find_layout(_read_top_rows(cells), dialect.header, path)
    body = cells.iloc[header.first_row :].infer_objects()
    return Grid(body, header.names, cells.shape[1], dialect.decimal, units=header.units)


def read_parquet(path: Path, dialect: Dialect, cells: int) -> Iterator[Grid]:
    """Reads about `cells` cells at a time. An index that only counts the rows is dropped."""
    with needing("pyarrow", path):
        from pyarrow import parquet
    with _as_input_error(path, "a Parquet file"), parquet.ParquetFile(path) as file:
        limits.check_size(path, len(file.schema_arrow), limits.COLUMNS, "columns")
        # A list or a struct becomes as many columns as each chunk has values for.
        is_nested = any(field.type.num_fields for field in file.schema_arrow)
        rows_read = 0
        for batch in file.iter_batches(max(1, cells // len(file.schema_arrow))):
            grid = frame_to_grid(with_its_index(batch.to_pandas(maps_as_pydicts="strict")), dialect)
            numbered = grid.cells.set_axis(grid.cells.index + rows_read)
            yield grid._replace(cells=numbered, is_sparse=is_nested and rows_read > 0)
            rows_read += len(batch)


def numpy_arrays(path: Path) -> dict[str, np.ndarray]:
    """Loads an npz file's arrays by name. An npy file's one array gets the empty name."""
    _check_unpacked_size(path)
    with _as_input_error(path, "a NumPy file of plain arrays"), path.open("rb") as stream:
        loaded = np.load(stream, allow_pickle=False)
        return {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)


def read_arrays(path: Path, dialect: Dialect) -> Grid:
    """Reads an npy array, or an npz's arrays side by side: `X` gives columns `X0`, `X1`, ..."""
    arrays = _choose_tabular_arrays(numpy_arrays(path), path)
    width = sum(array.size // len(array) for array in arrays.values())
    limits.check_size(path, width, limits.COLUMNS, "columns", "Are its rows and columns swapped?")
    first = next(iter(arrays.values()))
    if len(arrays) == 1 and not first.dtype.names:
        frame = pd.DataFrame(first, copy=False)
        cells = frame.set_axis(frame.index + 1)
        return Grid(cells, None, frame.shape[1], dialect.decimal, is_typed_in=False)
    frames = [_array_to_frame(name, array) for name, array in arrays.items()]
    return frame_to_grid(pd.concat(frames, axis=1), dialect)


def _choose_tabular_arrays(arrays: dict[str, np.ndarray], path: Path) -> dict[str, np.ndarray]:
    """Keeps the vectors and matrices that have as many rows as the largest array."""
    largest = max(map(np.atleast_1d, arrays.values()), key=np.size, default=np.empty(0))
    rows = len(largest)
    tabular = {
        name: array
        for name, array in arrays.items()
        if array.ndim in (1, 2) and len(array) == rows > 0
    }
    shapes = some_of(f"{name} {array.shape}".strip() for name, array in arrays.items())
    if not tabular or any(array.dtype.kind == "c" for array in tabular.values()):
        raise InputError(f"{path}: expected real [rows, columns] arrays, found {shapes or 'none'}")
    if len(tabular) < len(arrays):
        warn(f"{path}: of the arrays {shapes}, only those with {rows} rows were read")
    return tabular


def _array_to_frame(name: str, array: np.ndarray) -> pd.DataFrame:
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.size == len(array):
        return pd.DataFrame({name: array.ravel()})
    return pd.DataFrame(array).add_prefix(name)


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
    non_readings: dict[str, str] = {}
    if any(may_be_nested(column) for _, column in frame.items()):
        frame, non_readings = _flatten_frame(frame)
    cells = frame.set_axis(frame.index + 1).set_axis(range(frame.shape[1]), axis=1)
    names = [tidy(name) for name in frame]
    return Grid(
        cells, names, len(names), dialect.decimal, is_typed_in=False, non_readings=non_readings
    )


def _flatten_frame(frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    """Gives each value of a list or an object a column, and says why any column is left out."""
    parts = [frame.iloc[:, :0]]
    non_readings = {}
    for name, column in frame.items():
        part = flatten_column(column, tidy(name)) if may_be_nested(column) else column.to_frame()
        if part is None:
            non_readings[tidy(name)] = f"its cells hold over {limits.COLUMNS:,} values"
        else:
            parts.append(part)
    return pd.concat(parts, axis=1), non_readings


def _check_unpacked_size(path: Path) -> None:
    with (
        contextlib.suppress(zipfile.BadZipFile, NotImplementedError, OSError),
        zipfile.ZipFile(path) as archive,
    ):
        size = sum(member.file_size for member in archive.infolist())
        limits.check_size(path, size, limits.UNPACKED_BYTES, "bytes when unpacked")


def _find_fullest_sheet(sheets: dict[str, pd.DataFrame], path: Path) -> str:
    counts = {name: _estimate_numbers(cells) for name, cells in sheets.items()}
    fullest = max(counts, key=lambda name: counts[name])
    others = [name for name in sheets if name != fullest and counts[name]]
    if others:
        warn(f"{path}: read the sheet {fullest!r}, not {some_of(others)}. To choose, give --sheet")
    return fullest


def _estimate_numbers(cells: pd.DataFrame) -> float:
    """Estimates how many of a sheet's cells are numbers, from its top rows."""
    count = sum(kind_of(cell) is CellType.NUMBER for row in _read_top_rows(cells) for cell in row)
    return count * max(1, len(cells) / _SAMPLE_ROWS)


def _read_top_rows(cells: pd.DataFrame) -> list[list[str]]:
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
