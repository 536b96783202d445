"""A detector as it works on a log: one for each machine, with limits from later rows."""

import functools
from typing import TYPE_CHECKING

from jaxad.core.detector import Detector, State, stream_of
from jaxad.core.errors import InputError
from jaxad.detectors.logs.clerk import Clerk
from jaxad.detectors.logs.episodes import find_episodes
from jaxad.detectors.logs.forward_folds import ForwardFolds
from jaxad.detectors.logs.units import UnitLimits, of_unit, per_unit
from jaxad.kinds.base import Adapter
from jaxad.kinds.machines import POOL
from jaxad.kinds.table import adapt_to_rows

if TYPE_CHECKING:
    from jaxad.kinds.log import Log


def adapt_to_log(detector: Detector, log: "Log") -> Adapter:
    def inner_state(state: State) -> State:
        if len(log.units) > 1:
            raise InputError("a method that learns from known faults takes one unit at a time")
        return of_unit(state, 0)[1]

    stream = stream_of(detector)
    strategy = ForwardFolds(
        units=list(log.units) or [""],
        sensors=log.plain_sensors,
        has_context=any(log.layout.is_context),
        is_for_logs=stream.fit_many is not None,
        bridge=log.traits.bridge,
        find_faults=functools.partial(find_episodes, layout=log.layout),
        pool=POOL if log.has_pool else None,
    )
    adapter = adapt_to_rows(per_unit(detector, log.layout), log.schema, log.sibling_count)
    return adapter._replace(
        exports_times=False,
        threshold_strategy=strategy,
        inner_state=inner_state,
        unit_limits=UnitLimits(are_the_methods=bool(stream.limits)),
        clerk=Clerk(adapter.detector, log.layout),
    )
