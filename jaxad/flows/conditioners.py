"""Handing a network to a bijector, which owns none."""

import functools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax


def weights_of(owner: nn.Module, name: str, network: nn.Module, example: jax.Array) -> Any:
    """The network's weights, for inputs like the `example`: the `owner`'s parameter `name`."""
    if owner.has_variable("params", name):  # `param` would trace all of `init` to check shapes
        return owner.get_variable("params", name)
    return owner.param(name, lambda key: network.init(key, example)["params"])


def as_function(
    owner: nn.Module, name: str, network: nn.Module, example: jax.Array
) -> Callable[[jax.Array], Any]:
    """The network with its `weights_of`, which distrax may call inside its own `vmap`."""
    return functools.partial(network.apply, {"params": weights_of(owner, name, network, example)})
