"""What refining found, in a sentence and as a page."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxad.core.errors import some_of
from jaxad.data.formats.own_files import approve_output
from jaxad.report.paths import last_name, relative_names
from jaxad.usdr import Refinement

_MOST_LISTED = 25


def describe(ids: np.ndarray, found: Refinement) -> str:
    periods = some_of(f"{ids[start]} to {ids[stop - 1]}" for start, stop in found.periods())
    return (
        f"Estimated contamination {found.contamination:.1%}: kept {found.keep.sum()} of "
        f"{len(ids)} samples, at a cut-off of {found.cutoff:.3g}. "
        f"Suspect periods: {periods or 'none'}."
    )


def write_refinement_report(
    path: Path, source: str, ids: np.ndarray, found: Refinement, notices: Sequence[str]
) -> None:
    from jaxad.report import plots
    from jaxad.report.page import Section, write_report

    ids = relative_names(ids)
    with plots.canvas(row_height=3.0) as canvas:
        axes = canvas.axes[0, 0]
        plots.scores_over_time(axes, found.score, ~found.keep, ("kept", "removed"))
        axes.axhline(found.cutoff, color=plots.NEUTRAL, linestyle="--", linewidth=1)
        for start, stop in found.periods():
            axes.axvspan(start - 0.5, stop - 0.5, color=plots.ANOMALOUS, alpha=0.1, linewidth=0)
        axes.set_ylabel("score")
        canvas.figure.legend(loc="outside upper right", ncols=2, markerscale=2)
        picture = canvas.picture("Suspect periods are shaded, and the dashed line is the cut-off.")
    sections = [Section("Scores", describe(ids, found), pictures=[picture])]

    periods = [(ids[a], ids[b - 1], b - a, np.median(found.score[a:b])) for a, b in found.periods()]
    if periods:
        table = pd.DataFrame(periods, columns=["from", "to", "samples", "median score"])
        sections.append(Section("Suspect periods", table=table.set_index("from")))
    is_lone = ~found.keep
    for start, stop in found.periods():
        is_lone[start:stop] = False
    if is_lone.any():
        lone = pd.DataFrame({"id": ids, "score": found.score})[is_lone].set_index("id")
        title = "The most suspect samples outside any period"
        sections.append(Section(title, table=lone.nlargest(_MOST_LISTED, "score")))
    write_report(path, f"Refining {last_name(source)}", notices, sections, approve=approve_output)
