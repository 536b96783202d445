"""A model's scorer as a `jax.export` artefact, which runs wherever JAX does, without jaxad."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.export
import jax.numpy as jnp

from jaxad.core.errors import warn
from jaxad.core.writing import writing_bytes
from jaxad.data.formats.own_files import SCORER, approve_output, check_output_file
from jaxad.model import portable
from jaxad.model.model import Model

PLATFORMS = ("cpu", "cuda", "tpu")
_TRACEBACK_LIMIT = "jax_traceback_in_locations_limit"


def export(
    model: Model,
    path: str | Path | None = None,
    platforms: Sequence[str] = PLATFORMS,
    *,
    times: bool = False,
    unit: str | None = None,
    native: bool = False,
) -> jax.export.Exported:
    """Compiles `model.score` for float32 arrays of any batch size.

    Args:
        model: any model.
        path: a file to write it to, which `jax.export.deserialize` reads.
        platforms: where it should run.
        times: for a log, also take `[batch]` whole epoch seconds in int32. Otherwise its rows are
            evenly spaced, and follow the history that it was fitted on.
        unit: for a log of several machines, the one to export.
        native: write the file as this JAX does. Otherwise releases back to 0.7.2 read it too.

    Returns:
        A function of `[batch, *sample]` raw values. With a memory, those are one sequence, and
            unless it is a log's it also takes `[batch]` seconds since the first of them.
    """
    if path is not None:
        check_output_file(Path(path).expanduser(), SCORER)

    def step(memory: Any, inputs: Any) -> tuple[Any, jax.Array]:
        memory, reading = model.step(memory, inputs[0], inputs[1] if inputs[1:] else None, unit)
        return memory, reading.score

    def jaxad_score(*inputs: jax.Array) -> jax.Array:
        if not model.has_memory:
            return model.score(inputs[0], unit=unit)
        return jax.lax.scan(step, model.start(), inputs)[1]

    adapter = model.scorer.adapter
    first_axis = "time" if model.has_memory else "batch"
    inputs = {", ".join([first_axis, *adapter.sample_shape]): jnp.float32}
    if model.has_memory and (times or adapter.exports_times):
        inputs["time"] = jnp.float32 if adapter.exports_times else jnp.int32
    scope = jax.export.SymbolicScope()
    symbolic = [
        jax.ShapeDtypeStruct(jax.export.symbolic_shape(shape, scope=scope), dtype)
        for shape, dtype in inputs.items()
    ]
    with _without_tracebacks():
        artefact = jax.export.export(jax.jit(jaxad_score), platforms=platforms)(*symbolic)
    if path is not None:
        with writing_bytes(Path(path).expanduser(), approve_output) as stream:
            stream.write(artefact.serialize() if native else _portable_if_possible(artefact))
    return artefact


def _portable_if_possible(artefact: jax.export.Exported) -> bytearray:
    try:
        return portable.serialize(artefact)
    except ValueError as error:
        warn(
            f"This scorer cannot be written for jax {portable.OLDEST_JAX} ({error}), so the file "
            f"needs jax {jax.__version__} or later"
        )
        return artefact.serialize()


@contextlib.contextmanager
def _without_tracebacks() -> Iterator[None]:
    """An artefact is for sharing, and JAX would write its maker's folders into it."""
    before = jax.config.values[_TRACEBACK_LIMIT]
    jax.config.update(_TRACEBACK_LIMIT, 0)
    try:
        yield
    finally:
        jax.config.update(_TRACEBACK_LIMIT, before)
