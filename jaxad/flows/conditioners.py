"""Handing a network to a bijector, which owns none."""

import functools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax


def weights_of(owner: nn.Module, name: str, network: nn.Module, example: jax.Array) -> Any:
    """Returns the network's weights, which the `owner` keeps as its parameter `name`.

    New ones are made for inputs like the `example`.
    """
    if owner.has_variable("params", name):  # `param` would trace all of `init` to check shapes
        return owner.get_variable("params", name)
    return owner.param(name, lambda key: network.init(key, example)["params"])


def as_function(
    owner: nn.Module, name: str, network: nn.Module, example: jax.Array
) -> Callable[[jax.Array], Any]:
    """Binds the network to its `weights_of`, so that distrax may call it inside its own `vmap`."""
    return functools.partial(network.apply, {"params": weights_of(owner, name, network, example)})
