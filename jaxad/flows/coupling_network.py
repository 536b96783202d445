"""The network of a GLOW's coupling, in which a training spends nearly all of its time."""

import functools
import math

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name

from jaxad.core import devices
from jaxad.flows.neighbours import overlaid, patches

Arrays = tuple[jax.Array, ...]

_MOST_ACTIVATIONS_WHOLE = 2**20  # of one layer; with fewer, a loop is not worth its compiling
_ACTIVATIONS_IN_A_BLOCK = 2**18  # a few such arrays stay in the cache
_COSTLY = "costly"  # marks the one product that the gradient keeps, and does not compute again


class CouplingNetwork(nn.Module):
    """Convolutions of 3 by 3, 1 by 1 and 3 by 3, with ReLUs between. The last starts at zero.

    Pixels meet their neighbours only before the first product and after the last, where they have
    few channels. So the wide layers are plain products, which XLA runs several times as fast as a
    convolution on a CPU.

    Attributes:
        width: of the two hidden layers.
        outputs: channels of the result.
    """

    width: int
    outputs: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        """Maps `[..., height, width, channels]` to `[..., height, width, outputs]`."""
        # Fixed names: saved models and the random initialisation depend on them.
        first, first_bias = _Weights(name="Conv_0")(3, 3, x.shape[-1], self.width)
        middle, middle_bias = _Weights(name="Dense_0")(self.width, self.width)
        last, last_bias = _Weights(nn.initializers.zeros, name="Conv_1")(
            3, 3, self.width, self.outputs
        )
        kernels = (
            first.reshape(-1, self.width),
            middle,
            jnp.moveaxis(last, 2, 0).reshape(self.width, -1),
        )
        pixels = patches(x).reshape(-1, len(kernels[0]))
        apply_layers = _apply_in_blocks if _suits_blocks(pixels, self.width) else _apply_whole
        by_tap = apply_layers(kernels, (first_bias, middle_bias), pixels)
        return overlaid(by_tap.reshape(*x.shape[:-1], -1)) + last_bias


class _Weights(nn.Module):
    """The kernel and the bias that `nn.Conv` or `nn.Dense` would make."""

    kernel_init: nn.initializers.Initializer = nn.initializers.lecun_normal()

    @nn.compact
    def __call__(self, *shape: int) -> tuple[jax.Array, jax.Array]:
        kernel = self.param("kernel", self.kernel_init, shape, jnp.float32)
        return kernel, self.param("bias", nn.initializers.zeros, shape[-1:], jnp.float32)


def _apply_whole(kernels: Arrays, biases: Arrays, pixels: jax.Array) -> jax.Array:
    """Takes `[pixels, channels]` through three kernels, of which the first two have a bias."""
    hidden = nn.relu(jnp.dot(pixels, kernels[0]) + biases[0])
    hidden = nn.relu(jnp.dot(hidden, kernels[1]) + biases[1])
    return jnp.dot(hidden, kernels[2])


def _suits_blocks(pixels: jax.Array, width: int) -> bool:
    count = pixels.shape[0]
    is_symbolic = not isinstance(count, int)  # in an export
    return devices.is_one_cpu() and not is_symbolic and count * width > _MOST_ACTIVATIONS_WHOLE


def _apply_in_blocks(kernels: Arrays, biases: Arrays, pixels: jax.Array) -> jax.Array:
    """As `_apply_whole`, for layers that would go out to memory and back, on fresh pages.

    Each pixel of a block is a column, so that the kernels' gradients have no transposed left side.
    """
    first, middle, last = (functools.partial(_multiply, kernel, kernel.T) for kernel in kernels)

    def apply_block(block: jax.Array) -> jax.Array:
        hidden = nn.relu(first(block) + biases[0][:, None])
        hidden = nn.relu(checkpoint_name(middle(hidden), _COSTLY) + biases[1][:, None])
        return last(hidden)

    count, channels = pixels.shape
    block_count = math.ceil(count * len(biases[0]) / _ACTIVATIONS_IN_A_BLOCK)
    padded = jnp.pad(pixels, [(0, -count % block_count), (0, 0)])
    blocks = padded.reshape(block_count, -1, channels).mT
    policy = jax.checkpoint_policies.save_only_these_names(_COSTLY)
    results = jax.lax.map(jax.checkpoint(apply_block, prevent_cse=False, policy=policy), blocks)
    return jax.lax.collapse(results.mT, 0, 2)[:count]


@jax.custom_jvp
def _multiply(kernel: jax.Array, transposed: jax.Array, columns: jax.Array) -> jax.Array:
    """`kernel.T @ columns`, with the kernel at hand both ways round.

    On a CPU, a large product whose left side has to be transposed takes half as long again.
    """
    return transposed @ columns


@_multiply.defjvp
def _differentiate_product(primals: Arrays, tangents: Arrays) -> tuple[jax.Array, jax.Array]:
    """Written with `kernel`, which the backward pass then multiplies as it is."""
    kernel, transposed, columns = primals
    kernel_change, _, columns_change = tangents
    by_kernel = jnp.tensordot(kernel_change, columns, (0, 0))
    return transposed @ columns, by_kernel + jnp.tensordot(kernel, columns_change, (0, 0))
