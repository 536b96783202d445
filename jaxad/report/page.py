"""The report: one HTML page that needs no other file and no network."""

import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2
import pandas as pd

from jaxad.core.writing import Approval, writing
from jaxad.report.paths import without_folders
from jaxad.version import __version__


class Picture(NamedTuple):
    """A PNG and what it shows, over any sounds, each a title and an MP3. Both are in base64.

    An experiment's summary may give it a `file` name, to have it in the work directory as well.
    """

    png: str
    caption: str
    sounds: Sequence[tuple[str, str]] = ()
    file: str = ""


class Chart(NamedTuple):
    """The place, `height` pixels high, that the page's script draws a plot into."""

    title: str
    id: str
    height: int


@dataclasses.dataclass(frozen=True)
class Section:
    """A heading over any of: a paragraph, charts, a table and pictures.

    Attributes:
        title: the heading.
        text: the paragraph.
        table: its index is shown too. Two levels of column names give grouped headings.
        pictures: shown below the table.
        digits: decimals for the table's floats.
        folded: closed until the reader opens it, and left off the terminal.
        charts: shown above the table.
        caption: of the charts.
        spans: for each row of the table, the range that a click on it zooms the timeline to.
        spread: shown after a ± in the table's cells that have the same labels.
        controls: HTML to stand below the table, which is not escaped.
    """

    title: str
    text: str = ""
    table: pd.DataFrame | None = None
    pictures: Sequence[Picture] = ()
    digits: int = 2
    folded: bool = False
    charts: Sequence[Chart] = ()
    caption: str = ""
    spans: Sequence[tuple[float, float]] = ()
    spread: pd.DataFrame | None = None
    controls: str = ""

    def cells(self) -> pd.DataFrame:
        """The table as text."""
        assert self.table is not None
        cells = self.table.astype(object).map(self._format)
        if self.spread is None:
            return cells
        spread = self.spread.reindex(index=cells.index, columns=cells.columns)
        suffixes = spread.map(lambda cell: "" if pd.isna(cell) else f" ± {self._format(cell)}")
        return cells + suffixes

    def text_columns(self) -> list[int]:
        """The positions of the columns that hold words, which are set flush left."""
        assert self.table is not None
        return [i for i, kind in enumerate(self.table.dtypes) if kind.kind not in "iuf"]

    def _format(self, cell: object) -> str:
        if pd.isna(cell):
            return "-"
        return f"{cell:.{self.digits}f}" if isinstance(cell, float) else str(cell)


def write_report(
    path: Path,
    title: str,
    notices: Sequence[str],
    sections: Sequence[Section],
    script: str = "",
    approve: Approval | None = None,
) -> None:
    """Writes the page. `notices` stand out at the top; `script`, unescaped, draws the charts."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxad.report", "."),
        autoescape=True,
        trim_blocks=True,
        finalize=_hide_folders,
    )
    environment.filters["runs"] = _count_runs
    page = environment.get_template("page.html").render(
        title=title, notices=notices, sections=sections, script=script, version=__version__
    )
    with writing(path, approve) as stream:
        stream.write(page)


def as_plain_text(sections: Sequence[Section]) -> str:
    """The open sections' tables, for a terminal."""
    tables = [section for section in sections if section.table is not None and not section.folded]
    return "\n\n".join(f"{section.title}\n{section.cells().to_string()}" for section in tables)


def _hide_folders(value: object) -> object:
    """Filters everything that the template prints. Markup, a subclass of `str`, is left alone."""
    return without_folders(value) if type(value) is str else value


def _count_runs(names: Sequence[object]) -> list[tuple[object, int]]:
    """Returns each run of equal headings with its length, which is the columns that it spans."""
    return [(name, len(list(run))) for name, run in itertools.groupby(names)]
