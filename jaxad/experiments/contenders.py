"""Registered detectors as they take part in a protocol: by name, with options from its config."""

import dataclasses
import functools
from collections.abc import Collection, Sequence
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from jaxad.core.config import apply_overrides, config_for
from jaxad.core.detector import Detector, State
from jaxad.core.errors import InputError, check_choice, some_of
from jaxad.core.rows import LazyRows
from jaxad.detectors.registry import METHODS, Method, find_method
from jaxad.features import Clips
from jaxad.kinds import KINDS, Request, samples_of
from jaxad.model import fitting
from jaxad.model.model import Model

OPTIONS = "options"
"""The section of any config that holds, under a detector's name, arguments for its factory."""


@dataclasses.dataclass(frozen=True)
class Contender:
    """A registered detector with its options, on one kind of data.

    Attributes:
        name: a key of `detectors.METHODS`.
        kind: a key of `kinds.KINDS`.
        options: the factory's arguments that differ from their defaults on that kind.
    """

    name: str
    kind: str
    options: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def method(self) -> Method:
        return find_method(self.name, self.kind)

    @property
    def all_options(self) -> dict[str, Any]:
        """Every argument of the factory. It refuses a kind or an option that does not fit."""
        defaults = fitting.default_options(self.name, self.kind)
        return fitting.check_options(self.name, defaults, self.options)

    @property
    def state_class(self) -> type | None:
        return self.method.find_state_class(self.all_options)

    @functools.cached_property
    def detector(self) -> Detector:
        """It is made once, so that trials share its compiled programs."""
        detector = self.method.factory(**self.all_options)
        if not isinstance(detector, Detector):
            raise InputError(f"{self.name}: its factory must return a jaxad.Detector")
        return detector

    def fit_model(self, data: Any, seed: int, **arguments: Any) -> Model:
        """Does as `jaxad.fit`, which holds out a part of the data for a threshold."""
        return fitting.fit(
            data, method=self.name, seed=seed, kind=self.kind, **arguments, **self.options
        )

    def fit_rows(self, key: jax.Array, rows: Any) -> State:
        """Fits the bare detector to all of `[rows, features]`."""
        if self.method.is_custom and isinstance(rows, LazyRows):
            rows = np.asarray(rows)
        return self.detector.fit(key, rows)

    def inputs_of(self, data: Any) -> Any:
        """Gives data as the bare detector takes it: for some, each clip is summed up in a row."""
        if not (isinstance(data, Clips) and self.method.is_only_for(self.kind)):
            return data
        samples = samples_of(data, request=Request(kind=self.kind))
        kind, _ = samples.preprocessing.for_method(
            self.name, self.method, self.all_options, samples
        )
        return kind.inputs(samples)


def find_contenders(
    config: ConfigDict, field: str, kind: str, own: Collection[str] = ()
) -> dict[str, Contender]:
    """Looks up the names in a config's list of methods that are not the protocol's own.

    Args:
        config: any options come from its `options.NAME`.
        field: the list's dotted name.
        kind: of the protocol's data, which each detector must take.
        own: the names that the protocol handles itself.

    Returns:
        The others, in the list's order.
    """
    names: Sequence[str] = config[field]
    contenders = {}
    for name in names:
        if name in own:
            continue
        try:
            find_method(name)
        except InputError:
            raise InputError(_explain_unknown(name, field, kind, own)) from None
        contender = Contender(name, kind, options_in(config, name))
        contender.detector  # noqa: B018 (making it checks the kind and the options)
        contenders[name] = contender
    return contenders


def options_in(config: ConfigDict, name: str) -> dict[str, Any]:
    """Gives what `--config.options.NAME.FIELD` has set."""
    return dict(config.to_dict().get(OPTIONS, {}).get(name, {}))


def add_option(config: ConfigDict, name: str, option: str, text: str) -> None:
    """Puts an argument of a detector's factory into the config, from text of its default's type."""
    method = find_method(name)
    variants = [method, *method.variants.values()]
    known = {key: variant for variant in reversed(variants) for key in variant.defaults()}
    if not known:
        raise InputError(f"{name} takes no options, so not {option!r}")
    check_choice(f"an option of {name}", option, known)
    field = config_for(known[option].factory, {option: known[option].defaults()[option]})
    parsed = ConfigDict({OPTIONS: {name: field}})
    apply_overrides(parsed, {f"{OPTIONS}.{name}.{option}": text})
    with config.unlocked():
        config.update(parsed)
    config.lock()


def _explain_unknown(name: str, field: str, kind: str, own: Collection[str]) -> str:
    fitting_names = [other for other, method in METHODS.items() if method.on(kind).takes(kind)]
    choices = list(dict.fromkeys([*own, *fitting_names]))
    return (
        f"each of config.{field} must be one of {some_of(choices, len(choices))}, not {name!r}. "
        f"For a detector of your own that takes {KINDS[kind].traits.in_words}, give --plugin"
    )
