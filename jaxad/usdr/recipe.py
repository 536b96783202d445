"""The settings of `refine` that were chosen by experiment, for `usdr_ablation` to vary."""

import dataclasses

MOST_REMOVED = 1 / 3
"""Of a machine's samples. Beyond that, what is odd may well be the normal."""


@dataclasses.dataclass(frozen=True)
class Recipe:
    """Scores and heights are in robust standard deviations. A step that is 0 is left out.

    Attributes:
        members: of the ensemble, for anything but a log. With few, the scores jump where their
            windows end, which looks like a fault's edge.
        members_per_sample: so a member's window is this share of `members` of the history.
        edges: whether a period counts by the jump at its steeper edge.
        humps: whether, in a log, it counts by how far the scores rise to it and fall again.
        habit_parts: what happens in so many twelfths of the history is a way of running.
        period_height: at which a period is removed.
        smoothness: a column drifts if its usual move is under this share of its spread.
        trusted_share: of the samples, the densest, to which the others are compared.
        centre_weight: of the distance to their centre, which finds faults with many neighbours.
        group_searches: each leaves out the groups found before, which can hide the next.
        cutoff: the score above which a sample is removed.
    """

    members: int = 36
    members_per_sample: int = 12
    edges: bool = True
    humps: bool = True
    habit_parts: int = 5
    period_height: float = 1.0
    smoothness: float = 0.5
    trusted_share: float = 0.9
    centre_weight: float = 1.0
    group_searches: int = 4
    cutoff: float = 3.0


DEFAULT = Recipe()
