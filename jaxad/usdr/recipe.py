"""The settings of `refine` that were chosen by experiment, for `usdr_ablation` to vary."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Recipe:
    """Scores and levels are in robust standard deviations; a level is a median score.

    Attributes:
        drift_reach: how far a direction that drifts may wander and still be normal; 0 for none.
        squash: beyond this a reading counts logarithmically, so that one sensor with long tails
            does not decide every distance.
        trusted_share: of the samples, the densest, to which the others are compared.
        neighbour_share: of the trusted samples, how many are a sample's neighbours.
        centre_weight: of the distance to the centre, which finds faults that have many neighbours.
        mahalanobis_handicap: rare but normal samples reach far in that distance, so only a blatant
            one counts.
        group_searches: each leaves out the groups found before, which can hide the next.
        group_level: the least level of a group that has an empty gap to the other samples.
        usdr: whether USDR looks for lasting faults.
        period_level: the level at which a period is removed.
        warm_up: whether a first period that settles by degrees is kept.
        cutoff: the score above which a sample is removed.
    """

    drift_reach: float = 6.0
    squash: float = 1.5
    trusted_share: float = 0.9
    neighbour_share: float = 0.05
    centre_weight: float = 1.0
    mahalanobis_handicap: float = 3.0
    group_searches: int = 4
    group_level: float = 0.5
    usdr: bool = True
    period_level: float = 2.0
    warm_up: bool = True
    cutoff: float = 2.5
