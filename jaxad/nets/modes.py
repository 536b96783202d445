"""Running a user's network on rows, in training or inference mode, however it is told which."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax.errors import FlaxError

from jaxad.core import compiling
from jaxad.core.errors import InputError

Network = nn.Module | Callable[..., Any]
"""A Linen module, or a function from `nnx.Rngs` to an NNX module."""

Program = Callable[[Callable[[str, jax.Array], jax.Array], jax.Array], Any]
"""`(call, samples) -> outputs`, where `call(name, x)` runs one of the network's methods."""

# The names that Flax's layers and examples give a mode, each with its value during training.
_FLAGS = {
    "train": True,
    "training": True,
    "is_training": True,
    "deterministic": False,
    "use_running_average": False,
}
_STREAMS = ("params", "default")  # Linen falls back on the first for any other, NNX on the second
_SAMPLE = "blank_sample"  # a variable that is kept for its shape, if a sample has several axes
_PROBE_ROWS = 16  # enough that dropout treats some two of them differently
# Rounding may differ with a row's place in the batch, so outputs are compared loosely.
_RELATIVE_TOLERANCE = 1e-2
_ABSOLUTE_TOLERANCE = 1e-4
_REMEDY = (
    "Give its __call__ an argument `train`, and hand that on to batch norm "
    "(use_running_average=not train) and dropout (deterministic=not train)"
)


def _call_whole(call: Callable[[str, jax.Array], jax.Array], x: jax.Array) -> jax.Array:
    return call("__call__", x)


@dataclasses.dataclass(frozen=True)
class Switchable:
    """A user's network with a mode for each call, on `[..., features]` in and out.

    The network itself always sees `[batch, *shape]`.

    Attributes:
        network: a Linen module, which may be a bridge to an NNX module.
        shape: in which it sees a sample. By default that of the samples that `init` is given.
        heads: its predictions of each sample. More than one adds an axis after the batch's.
        program: how to run it whole.
    """

    network: nn.Module
    shape: tuple[int, ...] | None = None
    heads: int = 1
    program: Program = _call_whole

    @classmethod
    def of(cls, network: Network, shape: Sequence[int] | None, **fields: Any) -> "Switchable":
        """Takes either sort of network."""
        return cls(_as_linen(network), None if shape is None else tuple(shape), **fields)

    def init(self, key: jax.Array, samples: jax.Array) -> Any:
        """Returns the variables for `[batch, *sample]`, which remember that shape."""
        seen = self.view(samples.shape[1:], samples.reshape(len(samples), -1))
        variables = self._run("init", False, self.program, dict.fromkeys(_STREAMS, key), seen)
        remembered = samples if samples.ndim > 2 else seen
        if remembered.ndim == 2:
            return variables
        return {**variables, _SAMPLE: jnp.zeros(remembered.shape[1:], bool)}

    def apply(self, variables: Any, x: jax.Array, program: Program | None = None) -> Any:
        """Returns the outputs in inference mode."""
        outputs = self.apply_unflattened(variables, x, program)
        return _flatten_outputs(outputs, x.shape[:-1])

    def apply_unflattened(
        self, variables: Any, x: jax.Array, program: Program | None = None
    ) -> Any:
        """As `apply`, with the outputs in the network's own shapes."""
        samples = self.view(sample_shape_in(variables), x)
        run = functools.partial(self._run, "apply", False, program or self.program, _own(variables))
        if isinstance(samples.shape[0], int):
            return run(samples)
        # An export's batch has no known length, and many a network asks for `len(x)`.
        return jax.tree.map(lambda leaf: leaf[:, 0], jax.vmap(run)(samples[:, None]))

    def apply_training(
        self, variables: Any, x: jax.Array, key: jax.Array, program: Program | None = None
    ) -> tuple[Any, Any]:
        """Returns the outputs in training mode, and the batch statistics after it."""
        samples = self.view(sample_shape_in(variables), x)
        options = {"rngs": dict.fromkeys(_STREAMS, key), "mutable": ["batch_stats"]}
        outputs, updated = self._run(
            "apply", True, program or self.program, _own(variables), samples, **options
        )
        return _flatten_outputs(outputs, x.shape[:-1]), updated

    def apply_in_mode(
        self, variables: Any, x: jax.Array, key: Any, is_training: bool, program: Any = None
    ) -> tuple[Any, Any]:
        """`apply_training` or `apply`, with the collections that either has updated."""
        if is_training:
            return self.apply_training(variables, x, key, program)
        return self.apply(variables, x, program), {}

    def view(self, sample_shape: tuple[int, ...] | None, x: jax.Array) -> jax.Array:
        """`[..., features]` as the network sees them."""
        shape = self.shape or sample_shape or x.shape[-1:]
        try:
            shape = np.empty(x.shape[-1], bool).reshape(shape).shape  # which resolves a -1
        except (TypeError, ValueError) as error:
            raise InputError(f"{x.shape[-1]} features do not have the shape {shape}") from error
        return x.reshape(math.prod(x.shape[:-1]), *shape)

    def _run(
        self, verb: str, is_training: bool, program: Program, *arguments: Any, **options: Any
    ) -> Any:
        fields = [name for name, value in vars(self.network).items() if isinstance(value, bool)]
        network = self.network.clone(**_flags_among(fields, is_training))
        method = functools.partial(_run_program, is_training, program)
        with nn.intercept_methods(functools.partial(_set_nnx_mode, is_training)):
            return getattr(network, verb)(*arguments, method=method, **options)


def sample_shape_in(variables: Any) -> tuple[int, ...] | None:
    """Returns a sample's shape, for the variables of a `Switchable` whose samples are no rows."""
    return variables[_SAMPLE].shape if _SAMPLE in variables else None


def _own(variables: Any) -> dict[str, Any]:
    return {name: collection for name, collection in variables.items() if name != _SAMPLE}


def _flatten_outputs(outputs: Any, leading: tuple[int, ...]) -> Any:
    return jax.tree.map(lambda leaf: leaf.reshape(*leading, math.prod(leaf.shape[1:])), outputs)


def _as_linen(network: Network) -> nn.Module:
    if isinstance(network, nn.Module):
        return network
    from flax import nnx  # slow to import, and no built-in detector needs it

    is_linen_class = isinstance(network, type) and issubclass(network, nn.Module)
    if is_linen_class or isinstance(network, nnx.Module) or not callable(network):
        raise InputError(
            "network must be a Linen module, such as Net(), or a function from nnx.Rngs to an NNX "
            f"module, such as lambda rngs: Net(rngs=rngs), and not a {type(network).__name__}"
        )
    is_named = "rngs" in inspect.signature(network).parameters

    def build(rngs: nnx.Rngs) -> nnx.Module:
        module = network(rngs=rngs) if is_named else network(rngs)
        if not isinstance(module, nnx.Module):
            raise InputError(f"network must make an NNX module, not a {type(module).__name__}")
        return module

    return nnx.bridge.to_linen(build)


def _run_program(is_training: bool, program: Program, module: Any, x: jax.Array) -> Any:
    """Runs it on a bound Linen module or an NNX module, and tells each method the mode."""
    from flax import nnx

    if isinstance(module, nnx.bridge.ToLinen):
        return module(x, nnx_method=functools.partial(_run_program, is_training, program))
    if isinstance(module, nnx.Module):
        _switch(module, is_training)

    def call(name: str, inputs: jax.Array) -> jax.Array:
        if not hasattr(module, name):
            raise InputError(f"the network needs a method `{name}`")
        method = getattr(module, name)
        return method(inputs, **_flags_among(inspect.signature(method).parameters, is_training))

    return program(call, x)


def _flags_among(names: Iterable[str], is_training: bool) -> dict[str, Any]:
    """Returns the value for this mode of each of the `names` that is a mode's flag."""
    return {name: _FLAGS[name] == is_training for name in names if name in _FLAGS}


def _switch(module: Any, is_training: bool) -> None:
    if is_training:
        module.train()
    else:
        module.eval()


def _set_nnx_mode(
    is_training: bool, method: Callable[..., Any], arguments: Any, options: Any, context: Any
) -> Any:
    """Intercepts a bridge inside the network, which builds its NNX module anew in each call."""
    from flax import nnx

    def call_in_mode(module: Any, *inputs: Any, **named: Any) -> Any:
        _switch(module, is_training)
        flags = _flags_among(inspect.signature(module.__call__).parameters, is_training)
        return module(*inputs, **flags | named)

    if isinstance(context.module, nnx.bridge.ToLinen) and context.method_name == "__call__":
        options = {"nnx_method": call_in_mode, **options}
    return method(*arguments, **options)


def check_modes(network: Switchable, sample_shape: tuple[int, ...]) -> None:
    """Refuses a network that does not learn its batch statistics, or that mixes rows as it scores.

    One row of NaN shows mixing whatever the weights are, so this can come before training.
    """
    size = (_PROBE_ROWS, math.prod(sample_shape))
    rows = np.random.default_rng(0).standard_normal(size, np.float32)
    copies = np.repeat(rows[:1], _PROBE_ROWS, axis=0)
    copies[-1] = np.nan
    seen = network.view(sample_shape, rows).shape  # type: ignore[arg-type]

    @compiling.hastily
    def probe(key: jax.Array, rows: jax.Array, copies: jax.Array) -> Any:
        variables = network.init(key, rows.reshape(-1, *sample_shape))
        _, updated = network.apply_training(variables, rows, key)
        statistics = [variables.get("batch_stats"), updated.get("batch_stats")]
        outputs = [network.apply_unflattened(variables, batch) for batch in (rows, copies)]
        return *outputs, statistics

    try:
        with jax.debug_nans(False):
            output, copies_output, statistics = probe(jax.random.key(0, impl="rbg"), rows, copies)
    except InputError:
        raise
    except (FlaxError, TypeError, ValueError) as error:
        raise InputError(
            f"the network cannot run on [rows, {', '.join(map(str, seen[1:]))}] both for training "
            f"and for scoring: {error}\nIf it has modes: {_REMEDY}"
        ) from error
    _check_output(output, seen, network.heads)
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


def _check_output(output: Any, seen: tuple[int, ...], heads: int) -> None:
    if not isinstance(output, jax.Array):
        raise InputError(f"the network must give one array, not a {type(output).__name__}")
    if heads == 1 and output.shape != seen:
        raise InputError(f"the network must keep the shape {seen}, not give {output.shape}")
    stacked = (seen[0], heads, *seen[1:])
    if heads > 1 and output.shape not in (stacked, (seen[0], math.prod(stacked[1:]))):
        raise InputError(
            f"the network must give {heads} predictions of each sample: {stacked} for {seen}, "
            f"not {output.shape}"
        )
