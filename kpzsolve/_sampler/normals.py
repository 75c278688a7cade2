"""Unit normal variables, of which the sampler needs one for each cell, kick and sample."""

import math

import numpy as np

from kpzsolve.arrays import Array


def unit_normals(shape: tuple[int, ...], dtype: type, rng: np.random.Generator) -> Array:
    """In single precision they come from Box and Muller's transform, which is vectorised.

    That is four times as fast as ``standard_normal``. A pair has the radius √(-2 ln u) and a random
    angle, with u the middle of one of 2³² equal parts of (0, 1). So only the last 2⁻³² of the
    radius's law, beyond 6.66, is drawn as a single value.
    """
    if dtype is not np.float32:
        return rng.standard_normal(shape)
    count = math.prod(shape)
    bits = rng.bit_generator.random_raw((count + 1) // 2).view(np.uint32)
    radius, angle = bits.astype(np.float32).reshape(2, -1)
    radius += 0.5
    radius *= 2.0**-32
    radius = np.sqrt(-2 * np.log(radius))
    angle *= 2 * math.pi * 2.0**-32
    pairs = np.empty((2, radius.size), np.float32)
    np.cos(angle, out=pairs[0])
    np.sin(angle, out=pairs[1])
    pairs *= radius
    return pairs.ravel()[:count].reshape(shape)
