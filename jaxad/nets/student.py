"""The bottleneck and the student of reverse distillation (Deng and Li, 2022)."""

from collections.abc import Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxad.nets.blocks import batch_norm, convolution, normalized_convolution
from jaxad.nets.conv import depth_to_space


class Student(nn.Module):
    """Fuses a ResNet's stages, squeezes them through one more, and rebuilds them from the last.

    Attributes:
        width: the channels of its first stage, which double at each. Where they are not the
            teacher's, a 1x1 convolution makes up the difference.
        blocks: residual blocks in each stage.
    """

    width: int
    blocks: int

    @nn.compact
    def __call__(self, stages: Sequence[jax.Array]) -> list[jax.Array]:
        """Rebuilds each of the `[frames, height, width, channels]` stages."""
        x = self._embed(self._fuse(stages), filters=self.width * 2 ** len(stages))
        rebuilt = []
        for level in reversed(range(len(stages))):
            name = f"decoder_{level}"
            filters = self.width * 2**level
            teacher = stages[level]
            main = self._grow(x, filters, teacher, f"{name}_main")
            shortcut = self._grow(x, filters, teacher, f"{name}_short")
            x = self._run_blocks(main, shortcut, name)
            if teacher.shape[-1] == filters:
                rebuilt.append(x)
            else:
                rebuilt.append(convolution(x, teacher.shape[-1], kernel=1, name=f"{name}_out"))
        return rebuilt[::-1]

    def _fuse(self, stages: Sequence[jax.Array]) -> jax.Array:
        """Shrinks every stage to the size of the last, and mixes their channels."""
        last = len(stages) - 1
        shrunk = []
        for first, x in enumerate(stages):
            for level in range(first + 1, last + 1):
                name = f"fusion_{first}_{level}"
                x = nn.relu(normalized_convolution(self, x, self.width * 2**level, name, stride=2))
            shrunk.append(x)
        x = jnp.concatenate(shrunk, -1)
        return nn.relu(normalized_convolution(self, x, self.width * 2**last, "fusion", kernel=1))

    def _embed(self, x: jax.Array, filters: int) -> jax.Array:
        main = normalized_convolution(self, x, filters, "embedding_main", stride=2)
        shortcut = normalized_convolution(self, x, filters, "embedding_short", kernel=1, stride=2)
        return self._run_blocks(main, shortcut, "embedding")

    def _run_blocks(self, main: jax.Array, shortcut: jax.Array, name: str) -> jax.Array:
        """Runs residual blocks, given both branches of the first after their change of size."""
        x = shortcut
        for block in range(self.blocks):
            if block > 0:
                main = normalized_convolution(self, x, x.shape[-1], f"{name}_{block}_first")
            main = normalized_convolution(self, nn.relu(main), x.shape[-1], f"{name}_{block}")
            x = nn.relu(x + main)
        return x

    def _grow(self, x: jax.Array, filters: int, teacher: jax.Array, name: str) -> jax.Array:
        """Applies a transposed convolution of 2 by 2, and cuts it to the teacher's size."""
        grown = depth_to_space(convolution(x, 4 * filters, kernel=1, name=name), (2, 2))
        return batch_norm(self, grown[:, : teacher.shape[1], : teacher.shape[2]], name)
