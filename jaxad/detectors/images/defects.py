"""Made-up defects for DRAEM to learn from: a texture, blended in where Perlin noise is high."""

import math

import jax
import jax.numpy as jnp
import numpy as np

_LATTICE = 32  # the most cells of noise along a side, as in the paper
_LEAST_CELL = 4  # pixels; finer noise would make defects of single pixels
_DEFECT_ABOVE = 0.5
_LEAST_OPACITY = 0.1
_OCTAVES = 2
DRAWS_FOR_NOISE, _DRAWS_FOR_TONES = 5 + _LATTICE**2, 11


def with_defects(key: jax.Array, frames: jax.Array) -> tuple[jax.Array, jax.Array]:
    """`[frames, height, width]` from 0 to 1, about half of them spoilt; and where they are."""
    # All at once: each call of the generator is slow to compile.
    count = _DRAWS_FOR_TONES + (1 + _OCTAVES) * DRAWS_FOR_NOISE
    draws = jax.random.uniform(key, (len(frames), count), jnp.float32)
    return jax.vmap(_with_defect)(draws, frames, jnp.roll(frames, 1, axis=0))


def perlin(draws: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Gradient noise from -1 to 1, turned and shifted, with a random cell size along each side.

    `draws` are `[DRAWS_FOR_NOISE]` uniform numbers from 0 to 1.
    """
    most = np.log2(np.clip(np.array(shape) // _LEAST_CELL, 1, _LATTICE)).astype(int)
    cells = 2 ** jnp.floor(draws[:2] * (most + 1))
    down, across = np.indices(shape, np.float32)
    sin, cos = jnp.sin(math.pi * (draws[2] - 0.5)), jnp.cos(math.pi * (draws[2] - 0.5))
    y = (cos * down - sin * across) * cells[0] / shape[0] + draws[3]
    x = (sin * down + cos * across) * cells[1] / shape[1] + draws[4]
    slopes = jnp.stack([jnp.sin(2 * math.pi * draws[5:]), jnp.cos(2 * math.pi * draws[5:])], -1)

    def nearness(offset: jax.Array) -> jax.Array:
        t = jnp.abs(offset)
        return 1 - t**3 * (10 - 15 * t + 6 * t**2)

    corners = np.indices((2, 2), np.float32).reshape(2, 4, 1, 1)
    rows = jnp.floor(y) + corners[0]
    columns = jnp.floor(x) + corners[1]
    slope = slopes[rows.astype(int) % _LATTICE * _LATTICE + columns.astype(int) % _LATTICE]
    dy, dx = y - rows, x - columns
    ramps = slope[..., 0] * dy + slope[..., 1] * dx
    return math.sqrt(2) * (ramps * nearness(dy) * nearness(dx)).sum(0)


def _with_defect(
    draws: jax.Array, frame: jax.Array, other: jax.Array
) -> tuple[jax.Array, jax.Array]:
    for_noise = draws[_DRAWS_FOR_TONES:].reshape(-1, DRAWS_FOR_NOISE)
    noise = jax.vmap(lambda each: perlin(each, frame.shape))(for_noise)
    chance, strength = draws[:2]
    mask = (noise[0] > _DEFECT_ABOVE) & (chance < 0.5)
    opacity = mask * (_LEAST_OPACITY + (1 - _LEAST_OPACITY) * strength)
    texture = _texture(draws[2:_DRAWS_FOR_TONES], noise[1:].mean(0), other)
    return frame + opacity * (texture - frame), mask


def _texture(draws: jax.Array, noise: jax.Array, other: jax.Array) -> jax.Array:
    """Noise, stripes or another frame upside down, whose tones are then changed at random."""
    source, down, across, gamma, contrast, level, *chances = draws
    rows, columns = np.indices(noise.shape, np.float32)
    stripes = jnp.sin(math.pi * ((down - 0.5) * rows + (across - 0.5) * columns))
    choices = jnp.stack([0.5 + noise, 0.5 + stripes / 2, other[::-1, ::-1]])
    texture = choices[(3 * source).astype(int)].clip(0, 1) ** (2 ** (2 * gamma - 1))
    posterized, solarized = jnp.round(4 * texture) / 4, 2 * jnp.minimum(texture, 1 - texture)
    for chance, changed in zip(chances, (posterized, solarized, 1 - texture), strict=True):
        texture = jnp.where(chance < 0.25, changed, texture)
    return contrast * texture + (1 - contrast) * level
