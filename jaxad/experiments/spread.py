"""Tables that give each figure's spread over the seeds beside its mean."""

import dataclasses
from collections.abc import Callable
from typing import Any

import pandas as pd

from jaxad.report.page import Section

_EXPLANATION = "After each ± stands the standard deviation between the seeds."

Tabulate = Callable[[pd.DataFrame], pd.DataFrame]
"""From rows of `metrics.csv`, of any seeds, to a table of their means."""


def spread_over_seeds(measured: pd.DataFrame, tabulate: Tabulate) -> pd.DataFrame | None:
    """Makes each seed's table, and gives every cell's standard deviation; None for one seed.

    So the spread of a mean over data sets is that between seeds, and not that between the sets.

    >>> measured = pd.DataFrame({"method": "pca", "seed": [0, 0, 1, 1], "value": [0, 2, 1, 5]})
    >>> spread = spread_over_seeds(measured, lambda rows: rows.groupby("method")[["value"]].mean())
    >>> print(f"{spread.loc['pca', 'value']:.3f}")
    1.414
    """
    tables = [tabulate(rows).select_dtypes("number") for _, rows in measured.groupby("seed")]
    if len(tables) < 2:
        return None
    levels = list(range(tables[0].index.nlevels))
    return pd.concat(tables).groupby(level=levels, sort=False).std()


def section_with_spread(
    title: str, measured: pd.DataFrame, tabulate: Tabulate, **fields: Any
) -> Section:
    """Makes a section of the table over all seeds, with its spread and any other `fields`."""
    spread = spread_over_seeds(measured, tabulate)
    return Section(title, table=tabulate(measured), spread=spread, **fields)


def explain_spread(section: Section) -> Section:
    """Says in its text what the ± means, if it has one."""
    if section.spread is None:
        return section
    return dataclasses.replace(section, text=f"{section.text} {_EXPLANATION}".strip())
