"""Runs of points from independently scrambled Sobol nets."""

import numpy as np

from engine.arrays import Floats, Ints, Singles
from engine.joint.common_paths import directions, sobol_bits
from engine.runtime.compile import kernel
from engine.runtime.lanes import LANES, store
from engine.runtime.random import (
    Key,
    branch,
    draw,
    keys_for,
    nested_shuffle,
    reversed_bits,
    uniform,
)
from engine.runtime.words import counting_from


def scrambled_nets(dimensions: int, first: int, count: int, scrambles: int, seed: int) -> Floats:
    """Return (count·scrambles, dimensions): each point in turn, under every scramble."""
    points = np.empty((scrambles, dimensions, count + LANES), np.float32)
    _fill(directions(), keys_for(seed, "stratum", [str(dimensions)])[0], first, count, points)
    return points[:, :, :count].transpose(2, 0, 1).astype(np.float64).reshape(-1, dimensions)


@kernel
def _fill(sobol: Ints, root: Key, first: int, count: int, points: Singles) -> None:
    scrambles, dimensions, room = points.shape
    for start in range(0, count, LANES):
        numbers = counting_from(first + start)
        for dimension in range(dimensions):
            x = sobol_bits(sobol, dimension, numbers) if dimension < sobol.shape[0] else numbers
            for scramble in range(scrambles):
                key = branch(branch(root, scramble), dimension)
                if dimension < sobol.shape[0]:
                    bits = reversed_bits(nested_shuffle(key, x))
                else:
                    bits = draw(key, x)
                store(points, (scramble * dimensions + dimension) * room + start, uniform(bits))
