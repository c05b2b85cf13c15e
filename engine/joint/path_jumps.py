"""A name's own jumps on 16 paths at once, drawn by running the Markov chain of their law."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints, Singles
from engine.marginals.driver import Driver
from engine.runtime.compile import kernel
from engine.runtime.lane_math import Lanes, Words
from engine.runtime.lanes import fma, splat, where_below
from engine.runtime.random import Key, branch, draw, exponential, uniform
from engine.runtime.words import any_below

#: A time, or a distance, that no path reaches and that float32 can still multiply.
NEVER = 1e30


@dataclass(frozen=True)
class OwnJumps:
    """Each name's compound Poisson process with phase-type sizes, laid out for the kernels."""

    #: (N,) The mean time between jumps.
    waits: Singles
    #: (N,) The number of phases, m.
    phases: Ints
    #: (N, M + 1, M + 1) Row j < m: the cumulated chances of moving from phase j to each phase,
    #: then the mean stay in j. Row m: the cumulated chances of starting in each phase.
    chains: Singles


def own_jumps(drivers: Sequence[Driver], flows: Sequence[Floats] | None = None) -> OwnJumps:
    """Lay out the jumps. ``flows``, the rates of jumps that start in each phase, replace λ_J·α."""
    most = max(len(driver.alpha) for driver in drivers)
    chains = np.zeros((len(drivers), most + 1, most + 1))
    rates = np.empty(len(drivers))
    for name, driver in enumerate(drivers):
        flow = driver.lambda_j * np.array(driver.alpha) if flows is None else flows[name]
        generator, m = np.array(driver.subgenerator), len(driver.alpha)
        stays = -1.0 / generator.diagonal()
        rates[name] = max(flow.sum(), 1.0 / NEVER)
        chains[name, :m, :m] = np.cumsum(generator * stays[:, None] + np.eye(m), axis=1)
        chains[name, :m, m] = np.minimum(stays, NEVER)
        chains[name, m, :m] = np.cumsum(flow) / rates[name]
    phases = np.array([len(driver.alpha) for driver in drivers], dtype=np.int64)
    return OwnJumps((1.0 / rates).astype(np.float32), phases, chains.astype(np.float32))


def jump_effort(driver: Driver) -> float:
    """Return the work of drawing one jump, in units of that of an exponential one."""
    m = len(driver.alpha)
    if m == 1:
        return 1.0
    generator = np.array(driver.subgenerator)
    visits = np.linalg.solve(-generator.T, np.array(driver.alpha)) @ -generator.diagonal()
    return float(2.5 * visits * (1.0 + m * m / 20.0))  # the slowest lane sets the pace


@kernel(inline=True)
def _next_phase(chains: Singles, name: int, m: int, row: int, chance: Lanes) -> Lanes:
    phase = splat(0.0)
    for target in range(m):
        phase = where_below(chains[name, row, target], chance, target + 1.0, phase)
    return phase


@kernel
def _run_chain(chains: Singles, name: int, m: int, first: Lanes, key: Key, paths: Words) -> Lanes:
    phase = _next_phase(chains, name, m, m, uniform(draw(key, paths)))
    size, stay, move = splat(0.0), first, 0
    while any_below(phase, m):
        chance = uniform(draw(branch(key, move), paths))
        mean, target = splat(0.0), phase
        for row in range(m - 1, -1, -1):
            mean = where_below(phase, row + 0.5, chains[name, row, m], mean)
            moved = _next_phase(chains, name, m, row, chance)
            target = where_below(phase, row + 0.5, moved, target)
        size, phase = fma(mean, stay, size), target
        stay = exponential(draw(branch(key, move + 1), paths))
        move += 2
    return size


@kernel(inline=True)
def jump_size(chains: Singles, name: int, m: int, bits: Words, key: Key, paths: Words) -> Lanes:
    """Return the size of a jump. ``bits`` give its first stay, and ``key`` any further draws."""
    if m == 1:
        return chains[name, 0, 1] * exponential(bits)
    return _run_chain(chains, name, m, exponential(bits), key, paths)


@kernel(inline=True)
def jumps_until(
    now: Lanes, due: Lanes, wait: float, chains: Singles, name: int, m: int, key: Key, paths: Words
) -> tuple[Lanes, Lanes]:
    """Return the sum of the jumps from the one at ``due`` to ``now``, and when the next is due."""
    total = splat(0.0)
    while any_below(due, now):
        size = jump_size(chains, name, m, draw(branch(key, 0), paths), branch(key, 1), paths)
        later = fma(wait, exponential(draw(branch(key, 2), paths)), due)
        total = where_below(due, now, total + size, total)
        due = where_below(due, now, later, due)
        key = branch(key, 3)
    return total, due
