"""Detectors by name, as the command and saved models know them."""

import importlib.metadata
import inspect
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from jaxad.core.detector import Detector
from jaxad.core.errors import InputError
from jaxad.thresholds.strategies import Strategy

KINDS_OF_ROWS = ("table", "log", "sound", "vibration")
"""The kinds that can be given to a detector as rows of features."""
_ENTRY_POINTS = "jaxad.detectors"
# `fit` and `refine` would take an option of one of these names for an argument of theirs.
RESERVED = {"data", "labels", "method", "seed", "refine", "rate", "cutoff", "published", "usdr"}
RESERVED |= {
    "preprocessing",
    "threshold",
    "kind",
    "request",
    "checkpoints",
    "false_events",
    "probes",
}


class Method(NamedTuple):
    """A detector that a saved model can name. The factory's arguments are plain JSON values.

    Attributes:
        factory: makes the detector.
        state: its state's class, if loading should restore that.
        kinds: the names of the kinds of data that it takes; None for all.
        threshold_strategy: how it is fitted and given a threshold, if not as its kind says.
        variants: the method of the same name for other kinds, by the kind's name.
        is_custom: it comes from outside jaxad, and is given plain arrays to fit.
        is_pretrained: its `fit` also takes a `backbone`: the network that its option `weights`
            names, which the caller loads. The state keeps it, so scoring needs no file.
    """

    factory: Callable[..., Detector]
    state: type | None
    kinds: tuple[str, ...] | None = KINDS_OF_ROWS
    threshold_strategy: Strategy | None = None
    variants: Mapping[str, "Method"] = MappingProxyType({})
    is_custom: bool = False
    is_pretrained: bool = False

    def takes(self, kind: str) -> bool:
        """Says whether it can judge a kind of data, which is given by its name."""
        return self.kinds is None or kind in self.kinds

    def is_only_for(self, kind: str) -> bool:
        """Says whether it was made for this kind of data alone."""
        return self.kinds == (kind,)

    def on(self, kind: str | None) -> "Method":
        """Picks the variant for a kind of data.

        Args:
            kind: a key of `kinds.KINDS`.

        Returns:
            The variant, or this method if there is none.
        """
        return self.variants.get(kind or "", self)

    def find_state_class(self, options: Mapping[str, Any]) -> type | None:
        """Finds the class that loading restores.

        Args:
            options: for the factory.

        Returns:
            The one that was registered, or else the one that a user's detector names, if any.
        """
        if self.state is None and self.is_custom:
            return self.factory(**options).state_class
        return self.state

    def defaults(self) -> dict[str, Any]:
        """The factory's arguments.

        Returns:
            Each one's default.
        """
        parameters = inspect.signature(self.factory).parameters
        return {name: parameter.default for name, parameter in parameters.items()}


METHODS: dict[str, Method] = {}
"""Every registered detector, by name."""


def register(
    name: str, factory: Callable[..., Detector] | Detector, state: type | None = None
) -> None:
    """Names a detector of your own, so that `fit`, `save`, `load` and the command can use it.

    Args:
        name: for `method=` and `--method`. Registering it again replaces it.
        factory: a function whose keyword arguments all have JSON values as defaults, and which
            returns a `Detector`; or a `Detector` itself.
        state: the class of its state, if that has methods. Dictionaries, lists, tuples and plain
            named tuples need none, nor do `reconstruction`, `autoencoder`, `qae` and `cgae`.
    """
    if name in METHODS and not METHODS[name].is_custom:
        raise InputError(f"{name} is one of jaxad's methods; choose another name")
    method = _custom(factory, state)
    if required := [k for k, v in method.defaults().items() if v is inspect.Parameter.empty]:
        raise InputError(f"{name}: its factory's argument {required[0]} needs a default")
    if taken := sorted(RESERVED & method.defaults().keys()):
        raise InputError(f"{name}: fit has an argument {taken[0]} too; give yours another name")
    METHODS[name] = method


def find_method(method: str | Detector, kind: str | None = None) -> Method:
    """A registered method, one that an installed package offers, or a bare detector as one."""
    if isinstance(method, Detector):
        return _custom(method, None)
    if not isinstance(method, str):
        raise InputError(f"method must be a name or a jaxad.Detector, not {method!r}")
    if method not in METHODS:
        for entry in importlib.metadata.entry_points(group=_ENTRY_POINTS, name=method):
            factory = entry.load()
            if method not in METHODS:  # importing it may have registered it
                register(method, factory)
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    return METHODS[method].on(kind)


def _custom(factory: Callable[..., Detector] | Detector, state: type | None) -> Method:
    made = (lambda: factory) if isinstance(factory, Detector) else factory
    return Method(made, state, kinds=None, is_custom=True)
