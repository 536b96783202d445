"""What a model keeps of the data that it has learnt from, in a bounded size."""

from typing import NamedTuple

import numpy as np

from jaxad.core import shares
from jaxad.core.inputs import Inputs
from jaxad.events.resemblance import KnownFault
from jaxad.model.ledger import Ledger
from jaxad.thresholds.budget import Spending
from jaxad.thresholds.tracking import Tracker


class Record(NamedTuple):
    """What `Model.update` goes on from.

    Attributes:
        history: `[units]`, how many samples each was fitted to.
        learnt: `[units]`, how many more it has been given since.
        tracker: the count of false alarms, from the first update on.
        recent: `[units, samples, signals]` of the latest healthy samples, padded with NaN.
        ledger: what became of the samples that `update` was given.
        faults: those that users have confirmed, the oldest first.
        steps: `[2, units, sensors]`, the smallest that were last caught, or NaN; and by how much
            updates have multiplied those.
        spending: of a budget of false events, if there is one.
    """

    history: np.ndarray
    learnt: np.ndarray
    tracker: Tracker | None = None
    recent: np.ndarray | None = None
    ledger: Ledger | None = None
    faults: tuple[KnownFault, ...] = ()
    steps: np.ndarray | None = None
    spending: Spending | None = None

    @classmethod
    def of(cls, history: Inputs) -> "Record":
        counts = np.sum(shares.gather([len(rows) for rows in history.of_each_unit()]), 0)
        return cls(counts, 0 * counts)
