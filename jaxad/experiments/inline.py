"""Showing a report inside a notebook."""

import dataclasses
import html
from pathlib import Path


@dataclasses.dataclass(frozen=True)
class InlineReport:
    """A report that Jupyter and Colab show when it is a cell's last value.

    Attributes:
        path: the HTML file of a run, a sweep or `jaxad score --report`.
        height: of the frame, in pixels.
    """

    path: str | Path
    height: int = 800

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles off the notebook. Colab serves no files, so it is inlined.
        page = html.escape(Path(self.path).expanduser().read_text("utf-8"))
        style = f"width: 100%; height: {self.height}px; border: 0"
        return f'<iframe srcdoc="{page}" style="{style}"></iframe>'
