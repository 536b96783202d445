"""What finding events needs of a model."""

from typing import Protocol

from jaxad.core.detector import State, Stream
from jaxad.events.resemblance import KnownFault
from jaxad.kinds import Kind
from jaxad.thresholds import Thresholds


class Judge(Protocol):
    """A `jaxad.Model`, as far as events see it."""

    @property
    def preprocessing(self) -> Kind: ...

    @property
    def state(self) -> State: ...

    @property
    def stream(self) -> Stream | None: ...

    @property
    def thresholds(self) -> Thresholds: ...

    @property
    def known_faults(self) -> tuple[KnownFault, ...]: ...
