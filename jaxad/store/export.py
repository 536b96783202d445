"""A model's scorer as a `jax.export` artefact, which runs wherever JAX does, without jaxad."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import export

from jaxad.data.columns import Columns
from jaxad.data.spectra import Spectra
from jaxad.store.frame_model import FrameModel
from jaxad.store.model import Model

PLATFORMS = ("cpu", "cuda", "tpu")


def exported(model: Model, platforms: Sequence[str] = PLATFORMS) -> export.Exported:
    """`model.score` on float32 arrays of any batch size.

    A table's takes `[batch, features]`, and a sound's log-mel `[batch, frames, bands]`. That of
    frames takes one sequence, `[time, height, width]`, and `[time]` seconds since its first frame.
    """
    own, constraints = model.preprocessing, []

    def jaxad_score(*inputs: jax.Array) -> jax.Array:
        return (
            _frame_by_frame(model, *inputs)
            if isinstance(model, FrameModel)
            else model.score(*inputs)
        )

    if isinstance(own, Columns):
        shapes = [f"batch, {len(own.offsets)}"]
    elif isinstance(own, Spectra):
        shapes = [f"batch, frames, {own.mel.bands}"]
        constraints = [f"frames >= {own.context}"]
    else:
        shapes = ["time, {}, {}".format(*own.shape or ()), "time"]
    scope = export.SymbolicScope(constraints)
    inputs = [
        jax.ShapeDtypeStruct(export.symbolic_shape(s, scope=scope), jnp.float32) for s in shapes
    ]
    return export.export(jax.jit(jaxad_score), platforms=platforms)(*inputs)


def _frame_by_frame(model: FrameModel, frames: jax.Array, seconds: jax.Array) -> jax.Array:
    def step(state: Any, inputs: Any) -> tuple[Any, jax.Array]:
        state, reading = model.step(state, *inputs)
        return state, reading.score

    return jax.lax.scan(step, model.start(), (frames, seconds))[1]
