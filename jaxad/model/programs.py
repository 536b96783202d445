"""Traced programs, kept between runs of the command.

JAX finds a compiled program in its cache only once it has traced it again, which for a log takes
far longer than scoring a day's rows.
"""

import contextlib
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import flax
import jax
import numpy as np

from jaxad.core.cache import compiled_folder
from jaxad.core.writing import writing_bytes
from jaxad.model.store.checkpoints import stamp_of

Program = Callable[..., list[jax.Array]]


def kept_traced(function: Program, settings: str | None) -> Program:
    """`jax.jit`, but traced only once for as long as jaxad's compilation cache is kept.

    Args:
        function: of pytrees.
        settings: all that it depends on besides its arguments, jaxad's code and JAX's settings.
            None if that cannot be told.
    """

    def program(*arguments: Any) -> list[jax.Array]:
        if settings is None or (folder := compiled_folder()) is None:
            return function(*arguments)
        leaves, tree = jax.tree.flatten(arguments)
        shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
        path = _path_of(folder, (settings, str(tree), shapes))
        try:
            exported = jax.export.deserialize(bytearray(path.read_bytes()))
        except Exception:  # it is new, or damaged in one of many ways
            flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(tree, leaves)))
            exported = jax.export.export(flat)(*shapes)
            with contextlib.suppress(OSError), writing_bytes(path) as stream:
                stream.write(exported.serialize())
        return exported.call(*leaves)

    return jax.jit(program)


def _path_of(folder: Path, what: object) -> Path:
    """Named as JAX's own entries are, so that it is trimmed with them."""
    versions = jax.__version__, flax.__version__, np.__version__, jax.default_backend()
    switches = sorted(each for each in os.environ.items() if each[0].startswith(("JAX_", "FLAX_")))
    stamp = stamp_of((what, versions, switches), None)
    return folder / f"traced-{hashlib.sha256(stamp.encode()).hexdigest()}-cache"
