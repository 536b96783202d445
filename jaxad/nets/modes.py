"""Running a user's network in training or in inference mode, whichever way it is told its mode."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

import flax.linen as nn
import jax
import numpy as np
from flax.errors import FlaxError

from jaxad.core import compiling
from jaxad.core.errors import InputError

# The names that Flax's layers and examples give a mode, each with its value during training.
_FLAGS = {
    "train": True,
    "training": True,
    "is_training": True,
    "deterministic": False,
    "use_running_average": False,
}
_STREAMS = ("params", "default")  # Linen falls back on the first for any other, NNX on the second
_PROBE_ROWS = 16  # enough that dropout treats some two of them differently
# Rounding may differ with a row's place in the batch, so outputs are compared loosely.
_RELATIVE_TOLERANCE = 1e-2
_ABSOLUTE_TOLERANCE = 1e-4
_REMEDY = (
    "Give its __call__ an argument `train`, and hand that on to batch norm "
    "(use_running_average=not train) and dropout (deterministic=not train)"
)


@dataclasses.dataclass(frozen=True)
class Switchable:
    """A Linen module, or an NNX module behind `nnx.bridge.to_linen`, with a mode for each call.

    Its variables are the network's own.
    """

    network: nn.Module

    def init(self, key: jax.Array, x: jax.Array) -> Any:
        return self._run("init", False, dict.fromkeys(_STREAMS, key), x)

    def apply(self, variables: Any, x: jax.Array) -> jax.Array:
        """Returns the output in inference mode."""
        return self._run("apply", False, variables, x)

    def apply_training(self, variables: Any, x: jax.Array, key: jax.Array) -> tuple[jax.Array, Any]:
        """Returns the output in training mode, and the batch statistics after it."""
        rngs = dict.fromkeys(_STREAMS, key)
        return self._run("apply", True, variables, x, rngs=rngs, mutable=["batch_stats"])

    def _run(self, method: str, is_training: bool, *arguments: Any, **options: Any) -> Any:
        fields = [name for name, value in vars(self.network).items() if isinstance(value, bool)]
        network = self.network.clone(**_flags_among(fields, is_training))
        flags = _flags_among(inspect.signature(network.__call__).parameters, is_training)
        with nn.intercept_methods(functools.partial(_set_nnx_mode, is_training)):
            return getattr(network, method)(*arguments, **options, **flags)


def _flags_among(names: Iterable[str], is_training: bool) -> dict[str, Any]:
    """Returns the value for this mode of each of the `names` that is a mode's flag."""
    return {name: _FLAGS[name] == is_training for name in names if name in _FLAGS}


def _set_nnx_mode(
    is_training: bool, method: Callable[..., Any], arguments: Any, options: Any, context: Any
) -> Any:
    """Intercepts the bridge, which builds its NNX module anew in each call, in training mode."""
    from flax import nnx  # slow to import, and no built-in detector needs it

    def call_in_mode(module: Any, *inputs: Any, **named: Any) -> Any:
        if is_training:
            module.train()
        else:
            module.eval()
        flags = _flags_among(inspect.signature(module.__call__).parameters, is_training)
        return module(*inputs, **flags | named)

    if isinstance(context.module, nnx.bridge.ToLinen) and context.method_name == "__call__":
        options = {"nnx_method": call_in_mode, **options}
    return method(*arguments, **options)


def check_modes(network: Switchable, features: int) -> None:
    """Refuses a network that does not learn its batch statistics, or that mixes rows as it scores.

    One row of NaN shows mixing whatever the weights are, so this can come before training.
    """
    rows = np.random.default_rng(0).standard_normal((_PROBE_ROWS, features), np.float32)
    copies = np.repeat(rows[:1], _PROBE_ROWS, axis=0)
    copies[-1] = np.nan

    @compiling.hastily
    def probe(key: jax.Array, rows: jax.Array, copies: jax.Array) -> Any:
        variables = network.init(key, rows)
        _, updated = network.apply_training(variables, rows, key)
        statistics = [variables.get("batch_stats"), updated.get("batch_stats")]
        return network.apply(variables, rows), network.apply(variables, copies), statistics

    try:
        with jax.debug_nans(False):
            output, copies_output, statistics = probe(jax.random.key(0, impl="rbg"), rows, copies)
    except (FlaxError, TypeError, ValueError) as error:
        raise InputError(
            f"the network cannot run on [rows, {features}] both for training and for scoring: "
            f"{error}\nIf it has modes: {_REMEDY}"
        ) from error
    if output.shape != rows.shape:
        raise InputError(f"the network must keep the shape {rows.shape}, not give {output.shape}")
    keeps_rows_apart = np.allclose(
        copies_output[:-1], output[0], _RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE, equal_nan=True
    )
    if not keeps_rows_apart:
        raise InputError(
            "in inference mode the network's output for a row depends on the other rows of its "
            f"batch, or on its place among them, so its score would too. {_REMEDY}"
        )
    before, after = map(jax.tree.leaves, statistics)
    if before and all(map(np.array_equal, before, after)):
        raise InputError(f"the network's batch norm stays off during training. {_REMEDY}")
