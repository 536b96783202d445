"""Made-up defects for DRAEM to learn from: a texture, blended in where Perlin noise is high."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np

_LATTICE = 32  # the most cells of noise along a side, as in the paper
_LEAST_CELL = 4  # pixels; finer noise would make defects of single pixels
_DEFECT_ABOVE = 0.5  # only the noise's peaks, so that most of a frame stays as it is
_SPOILT_SHARE = 0.5  # of the frames, so that the networks see as many clean ones
_LEAST_OPACITY = 0.1  # a fainter defect would be marked where nothing can be seen
_OCTAVES = 2  # noises of different cell sizes in a texture, so that it has more than one scale
_POSTER_STEPS = 4  # few, so that a posterised texture has hard edges
_TONE_CHANGE_CHANCE = 0.25  # for each of three changes, so that many textures keep their tones

# How many uniform numbers each part takes.
_DRAWS_FOR_LAYOUT = 5  # two cell sizes, an angle and two shifts
DRAWS_FOR_NOISE = _DRAWS_FOR_LAYOUT + _LATTICE**2  # and a slope at each point of the lattice
_DRAWS_FOR_TONES = 11  # a defect's chance and strength, and the nine that `_make_texture` takes


def with_defects(key: jax.Array, frames: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Spoils about half of the `[frames, height, width]` frames, whose pixels are from 0 to 1.

    Returns the frames, and masks of the same shape that mark the defects.
    """
    # All at once: each call of the generator is slow to compile.
    count = _DRAWS_FOR_TONES + (1 + _OCTAVES) * DRAWS_FOR_NOISE
    draws = jax.random.uniform(key, (len(frames), count), jnp.float32)
    return jax.vmap(_add_defect)(draws, frames, jnp.roll(frames, 1, axis=0))


def perlin(draws: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Makes gradient noise from -1 to 1, turned and shifted, with random cell sizes.

    `draws` are `[DRAWS_FOR_NOISE]` uniform numbers from 0 to 1.
    """
    y, x = _place_on_lattice(draws[:_DRAWS_FOR_LAYOUT], shape)
    angles = 2 * math.pi * draws[_DRAWS_FOR_LAYOUT:]
    lattice_slopes = jnp.stack([jnp.sin(angles), jnp.cos(angles)], -1)
    # From here on, arrays are `[4 corners of a pixel's cell, height, width]`.
    corners = np.indices((2, 2), np.float32).reshape(2, 4, 1, 1)
    rows = jnp.floor(y) + corners[0]
    columns = jnp.floor(x) + corners[1]
    slopes = lattice_slopes[rows.astype(int) % _LATTICE * _LATTICE + columns.astype(int) % _LATTICE]
    dy = y - rows
    dx = x - columns
    ramps = slopes[..., 0] * dy + slopes[..., 1] * dx
    return math.sqrt(2) * (ramps * _fade(dy) * _fade(dx)).sum(0)


def _place_on_lattice(draws: jax.Array, shape: tuple[int, ...]) -> tuple[jax.Array, jax.Array]:
    """Returns each pixel's two coordinates in cells of the lattice, each `[height, width]`."""
    most_doublings = np.log2(np.clip(np.array(shape) // _LEAST_CELL, 1, _LATTICE)).astype(int)
    cells = 2 ** jnp.floor(draws[:2] * (most_doublings + 1))
    turn, shift_down, shift_across = draws[2:]
    angle = math.pi * (turn - 0.5)
    sin = jnp.sin(angle)
    cos = jnp.cos(angle)
    down, across = np.indices(shape, np.float32)
    y = (cos * down - sin * across) * cells[0] / shape[0] + shift_down
    x = (sin * down + cos * across) * cells[1] / shape[1] + shift_across
    return y, x


def _fade(offset: jax.Array) -> jax.Array:
    """Weighs a corner by Perlin's quintic, which falls smoothly from 1 to 0 a cell away."""
    distance = jnp.abs(offset)
    return 1 - distance**3 * (10 - 15 * distance + 6 * distance**2)


def _add_defect(
    draws: jax.Array, frame: jax.Array, other_frame: jax.Array
) -> tuple[jax.Array, jax.Array]:
    noise_draws = draws[_DRAWS_FOR_TONES:].reshape(-1, DRAWS_FOR_NOISE)
    noises = jax.vmap(functools.partial(perlin, shape=frame.shape))(noise_draws)
    chance, strength = draws[:2]
    mask = (noises[0] > _DEFECT_ABOVE) & (chance < _SPOILT_SHARE)
    opacity = mask * (_LEAST_OPACITY + (1 - _LEAST_OPACITY) * strength)
    texture = _make_texture(draws[2:_DRAWS_FOR_TONES], noises[1:].mean(0), other_frame)
    return frame + opacity * (texture - frame), mask


def _make_texture(draws: jax.Array, noise: jax.Array, other_frame: jax.Array) -> jax.Array:
    """Picks noise, stripes or another frame upside down, and changes its tones at random."""
    source, down, across, gamma, contrast, level, *chances = draws
    rows, columns = np.indices(noise.shape, np.float32)
    stripes = jnp.sin(math.pi * ((down - 0.5) * rows + (across - 0.5) * columns))
    choices = jnp.stack([0.5 + noise, 0.5 + stripes / 2, other_frame[::-1, ::-1]])
    exponent = 2 ** (2 * gamma - 1)  # from a half to 2
    texture = choices[(len(choices) * source).astype(int)].clip(0, 1) ** exponent
    posterized = jnp.round(_POSTER_STEPS * texture) / _POSTER_STEPS
    solarized = 2 * jnp.minimum(texture, 1 - texture)
    inverted = 1 - texture
    for chance, changed in zip(chances, (posterized, solarized, inverted), strict=True):
        texture = jnp.where(chance < _TONE_CHANGE_CHANCE, changed, texture)
    return contrast * texture + (1 - contrast) * level
