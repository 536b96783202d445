"""Whether a count of alarms speaks against a rate."""

import math


def exceeds(alarms: int, samples: int, rate: float) -> bool:
    """Whether the alarms exceed the rate by three standard deviations of a binomial count.

    >>> exceeds(25, 200, 0.1), exceeds(40, 200, 0.1)
    (False, True)
    """
    return alarms > samples * rate + 3 * math.sqrt(samples * rate * (1 - rate))
