"""What `fit` and `inspect` say of how a log was read."""

from collections.abc import Callable, Sequence

import numpy as np

from jaxad.core.errors import some_of
from jaxad.core.samples import Samples
from jaxad.data.formats.tables.times import TimeColumns
from jaxad.detectors.logs.meters import Meter
from jaxad.kinds import timeline
from jaxad.kinds.base import Description
from jaxad.kinds.column import Joined
from jaxad.kinds.running import RunningRule
from jaxad.kinds.schema import Schema
from jaxad.kinds.siblings import Siblings


def describe_log(
    columns: Description,
    operation: dict[str, str],
    list_time_facts: Callable[[], dict[str, str]],
    *,
    time: TimeColumns | None,
    units: Sequence[str],
    intervals: Sequence[float],
    context: Sequence[str],
) -> Description:
    """Puts the times, the machines and the `operation` round the description of the `columns`."""
    lines = ["Read a log"]
    if units:
        lines[0] += f" of {len(units)} units ({some_of(units)})"
    if time:
        lines[0] += f", with a row every {timeline.in_words(float(np.median(intervals)))}"
    else:
        lines[0] += ", with no times, so its rows count as evenly spaced"
    lines.append(str(columns.summary))
    if context:
        lines.append(f"As context, never blamed: {some_of(context, 12)}")
    lines += [f"{heading}: {fact}" for heading, fact in operation.items()]

    def list_facts() -> dict[str, str]:
        facts = {"Time columns": ", ".join(time.names) if time else "none"}
        if time:
            facts |= list_time_facts()
        if context:
            facts["Context"] = ", ".join(context)
        return facts | operation | columns.list_facts()

    return Description("\n".join(lines), list_facts)


def describe_operation(
    samples: Samples,
    schema: Schema,
    running: RunningRule | None,
    cycle_rows: int,
    siblings: Siblings | None,
) -> dict[str, str]:
    """How the machines run, and what explains them from outside, by heading."""
    facts = {}
    if running:
        share = running.holds(schema.centre(samples.data)).mean()
        facts["Running"] = f"while {running.text}, which holds in {share:.0%} of the rows"
    if cycle_rows:
        facts["Cycle"] = f"{cycle_rows} rows"
    if schema.cycle:
        facts["Cycle"] = f"a new one starts wherever {schema.cycle} changes"
    if schema.joined:
        facts["Joined by time"] = some_of(map(Joined.describe, schema.joined), 12)
    if siblings:
        names = (schema.owner_of(feature).name for feature in siblings.features)
        facts["Compared with the other machines"] = ", ".join(names)
    return facts


def describe_meters(schema: Schema, meters: Sequence[Meter]) -> dict[str, str]:
    names: dict[str, list[str]] = {"Counters, judged by their rate": [], "Angles": []}
    counters, angles = names.values()
    for meter in meters:
        (counters if meter.is_counter else angles).append(schema.owner_of(meter.feature).name)
    return {heading: some_of(listed, 12) for heading, listed in names.items() if listed}
