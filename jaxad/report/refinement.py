"""What refining found, in a sentence and as a page."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxad.core.errors import some_of
from jaxad.data.formats.own_files import approve_output
from jaxad.report.paths import last_name, relative_names
from jaxad.usdr import Refinement

_MOST_LISTED = 25  # suspect samples; the table of results has them all


def describe(ids: np.ndarray, refinement: Refinement) -> str:
    """Says how much was kept, and which periods are suspect. `ids` is `[samples]`."""
    periods = some_of(f"{ids[start]} to {ids[stop - 1]}" for start, stop in refinement.periods())
    return (
        f"Estimated contamination {refinement.contamination:.1%}: kept {refinement.keep.sum()} of "
        f"{len(ids)} samples, at a cut-off of {refinement.cutoff:.3g}. "
        f"Suspect periods: {periods or 'none'}."
    )


def write_refinement_report(
    path: Path, source: str, ids: np.ndarray, refinement: Refinement, notices: Sequence[str]
) -> None:
    """Writes a page with the scores, the suspect periods and the suspect samples outside them."""
    from jaxad.report import plots
    from jaxad.report.page import Section, write_report

    ids = relative_names(ids)
    with plots.canvas(row_height=3.0) as canvas:
        axes = canvas.axes[0, 0]
        plots.scores_over_time(axes, refinement.score, ~refinement.keep, ("kept", "removed"))
        axes.axhline(refinement.cutoff, color=plots.NEUTRAL, linestyle="--", linewidth=1)
        for start, stop in refinement.periods():
            axes.axvspan(start - 0.5, stop - 0.5, color=plots.ANOMALOUS, alpha=0.1, linewidth=0)
        axes.set_ylabel("score")
        canvas.figure.legend(loc="outside upper right", ncols=2, markerscale=2)
        picture = canvas.picture("Suspect periods are shaded, and the dashed line is the cut-off.")
    sections = [Section("Scores", describe(ids, refinement), pictures=[picture])]
    tables = {
        "Suspect periods": _list_periods(ids, refinement),
        "The most suspect samples outside any period": _list_lone_suspects(ids, refinement),
    }
    sections += [Section(title, table=table) for title, table in tables.items() if len(table)]
    write_report(path, f"Refining {last_name(source)}", notices, sections, approve=approve_output)


def _list_periods(ids: np.ndarray, refinement: Refinement) -> pd.DataFrame:
    rows = [
        (ids[start], ids[stop - 1], stop - start, np.median(refinement.score[start:stop]))
        for start, stop in refinement.periods()
    ]
    return pd.DataFrame(rows, columns=["from", "to", "samples", "median score"]).set_index("from")


def _list_lone_suspects(ids: np.ndarray, refinement: Refinement) -> pd.DataFrame:
    is_lone = ~refinement.keep
    for start, stop in refinement.periods():
        is_lone[start:stop] = False
    lone = pd.DataFrame({"id": ids, "score": refinement.score})[is_lone]
    return lone.set_index("id").nlargest(_MOST_LISTED, "score")
