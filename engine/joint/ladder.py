"""The law of a sum of independent names' amounts, on a ladder of equal rungs.

This is the recursion of Andersen, Sidenius and Basu (Risk, November 2003), with a row in each lane.
It stops at the highest cap that matters, and keeps what passes it in one absorbing rung.
Probabilities a little outside [0, 1] are taken as they are: see ``engine.joint.conditional``.
"""

import math
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints, Singles
from engine.joint.tiles import pad_names, pad_rows, rows_to_lanes
from engine.runtime.compile import kernel
from engine.runtime.lanes import LANES, aligned_empty, fma, load, maximum, splat, store

#: Every rung starts at this mass and is fed by it, so none sinks to the slow subnormal numbers.
FLOOR = 1e-22

_MOST_RUNGS = 16_384


@dataclass(frozen=True)
class Ladder:
    """How each name's default moves the sum, and what each layer between two caps pays."""

    #: (names,) The amounts, padded to whole blocks.
    amounts: Singles
    #: (names,) A default climbs ``steps``, or one or two rungs more, with the shares in ``taps``.
    steps: Ints
    taps: Singles
    #: (layers, rungs + 1) The pay of the layer under each binding cap; the last rung absorbs.
    payoffs: Singles
    #: The number of caps, with those that the sum can never pass.
    caps: int
    #: Whether every default climbs exactly one rung.
    single: bool
    #: Whether every amount is a whole number of rungs.
    exact: bool

    @property
    def rungs(self) -> int:
        """The number of rungs below the absorbing one."""
        return self.payoffs.shape[1] - 1

    def capped_means(self, tiles: Singles, rows: Ints) -> Floats:
        """Return (rows, caps): the mean of the sum under each cap, for each of some rows."""
        padded = pad_rows(rows)
        result = np.empty((padded.size, self.caps))
        own = self.amounts, self.steps, self.taps, self.payoffs, self.single
        work = _workspace(tiles, self.rungs, int(self.steps.max()))
        _capped_means(tiles, padded, *own, *work, result)
        return result[: rows.size]


def build_ladder(amounts: Floats, caps: Floats, fineness: int) -> Ladder:
    """Return a ladder with about ``fineness`` rungs to a default, or fewer if that is exact.

    An amount between rungs is spread over the three nearest so that its mean and its variance are
    both kept. Two rungs would keep the mean only, and need several times as many for one error.
    """
    binding = caps[caps < amounts.sum() * (1.0 - 1e-12)]
    unit = _unit(amounts, fineness, binding[-1]) if binding.size else math.inf
    rungs = math.ceil(binding[-1] / unit) if binding.size else 0
    places = np.minimum(amounts / unit, rungs + 1.0)
    whole = np.abs(places - np.round(places)) < 1e-9
    steps = np.where(whole, np.round(places), np.maximum(np.round(places) - 1.0, 0.0))
    x = np.where(whole, 0.0, places - steps)
    taps = np.stack([(x - 1.0) * (x - 2.0) / 2.0, x * (2.0 - x), x * (x - 1.0) / 2.0], axis=1)
    lower = np.concatenate([[0.0], binding])[: binding.size, None]
    levels = np.arange(rungs + 1) * (unit if rungs else 0.0)
    return Ladder(
        amounts=pad_names(amounts.astype(np.float32)),
        steps=pad_names(steps.astype(np.int64)),
        taps=pad_names(taps.astype(np.float32)),
        payoffs=(np.clip(levels, lower, binding[:, None]) - lower).astype(np.float32),
        caps=caps.size,
        single=bool(np.all(whole & (steps == 1))),
        exact=bool(whole.all()),
    )


def _unit(amounts: Floats, fineness: int, highest: float) -> float:
    positive = amounts[amounts > 0.0]
    wanted = max(float(positive.mean()) / fineness, highest / _MOST_RUNGS)
    smallest = float(positive.min())
    for parts in range(1, int(2.0 * smallest / wanted) + 1):
        places = positive * (parts / smallest)
        if np.all(np.abs(places - np.round(places)) < 1e-9):
            return smallest / parts
    values, counts = np.unique(positive, return_counts=True)
    commonest = float(values[counts.argmax()])  # its atoms are the tallest, so it gets a rung
    return commonest / round(commonest / wanted) if commonest > wanted else wanted


def count_law(tiles: Singles, rows: Ints, weights: Floats, names: int) -> Floats:
    """Return the law of the number of defaults, summed over some rows with their weights."""
    law = np.zeros(names + 1)
    _count_law(tiles, pad_rows(rows), pad_names(weights), *_workspace(tiles, names + 1, 1), law)
    return law


def _workspace(tiles: Singles, rungs: int, longest: int) -> tuple[Singles, Singles, Singles]:
    by_name = aligned_empty(tiles.shape[0] * LANES, LANES)
    law = aligned_empty(rungs + 2 * (longest + 2) + 1, LANES)
    return by_name, law, aligned_empty(LANES * LANES)


@kernel(inline=True)
def _reach(mean: Singles, longest: float) -> int:
    """Return a rung that a sum with this mean in each lane passes with a chance under 1e-9."""
    most = 0.0
    for lane in range(LANES):
        most = max(most, mean[lane])
    return int(min(most + 6.5 * math.sqrt(most * longest) + 6.0 * longest, 1e9)) + 1


@kernel
def _climb_singly(p: Singles, rungs: int, law: Singles, spare: Singles) -> int:
    """Fill ``law`` for steps of one rung, and return how many rungs are in use.

    The absorbed mass is left in ``spare``. Four names pass through the registers together.
    """
    store(law, 0, 1.0)
    top, limit = 1, 0
    mean, absorbed = splat(0.0), splat(0.0)
    for first in range(0, p.shape[0], LANES):
        if limit < rungs:
            for name in range(first, first + LANES):
                mean += maximum(load(p, name * LANES), 0.0)
            store(spare, 0, mean)
            limit = min(rungs, _reach(spare, 1.0))
        for name in range(first, first + LANES, 4):
            while top < min(limit, name + 5):
                store(law, top * LANES, FLOOR)
                top += 1
            p0, p1 = load(p, name * LANES), load(p, (name + 1) * LANES)
            p2, p3 = load(p, (name + 2) * LANES), load(p, (name + 3) * LANES)
            below0 = below1 = below2 = below3 = splat(FLOOR)
            for at in range(0, top * LANES, LANES):
                x0 = load(law, at)
                x1 = fma(p0, below0 - x0, x0)
                x2 = fma(p1, below1 - x1, x1)
                x3 = fma(p2, below2 - x2, x2)
                store(law, at, fma(p3, below3 - x3, x3))
                below0, below1, below2, below3 = x0, x1, x2, x3
            absorbed += fma(p0, below0, p1 * below1) + fma(p2, below2, p3 * below3)
    store(spare, 0, absorbed)
    return top


@kernel
def _climb(
    p: Singles, steps: Ints, taps: Singles, rungs: int, pad: int, law: Singles, spare: Singles
) -> int:
    """Do as ``_climb_singly`` for any steps, with rung 0 at ``law[pad]``."""
    for rung in range(law.shape[0]):
        store(law, rung * LANES, FLOOR)
    store(law, pad * LANES, 1.0)
    top, longest = 1, 0
    mean, absorbed = splat(0.0), splat(0.0)
    for first in range(0, p.shape[0], LANES):
        for name in range(first, first + LANES):
            longest = max(longest, steps[name] + 2)
            mean += maximum(load(p, name * LANES), 0.0) * (steps[name] + 1)
        store(spare, 0, mean)
        limit = min(rungs, _reach(spare, float(longest)))
        for name in range(first, first + LANES):
            chance = load(p, name * LANES)
            w0, w1, w2 = chance * taps[name, 0], chance * taps[name, 1], chance * taps[name, 2]
            back = (steps[name] + 2) * LANES
            highest = top + steps[name] + 2
            top = max(top, min(limit, highest))
            near = middle = splat(FLOOR)
            for at in range((pad + highest - 1) * LANES, (pad + top - 1) * LANES, -LANES):
                far = load(law, at - back)
                absorbed += fma(w0, near, fma(w1, middle, w2 * far))
                near, middle = middle, far
            for at in range((pad + top - 1) * LANES, (pad - 1) * LANES, -LANES):
                far, here = load(law, at - back), load(law, at)
                arriving = fma(w0, near, fma(w1, middle, w2 * far))
                store(law, at, here + fma(-chance, here, arriving))
                near, middle = middle, far
    store(spare, 0, absorbed)
    return top


@kernel
def _capped_means(
    tiles: Singles,
    rows: Ints,
    amounts: Singles,
    steps: Ints,
    taps: Singles,
    payoffs: Singles,
    single: bool,
    p: Singles,
    law: Singles,
    spare: Singles,
    result: Floats,
) -> None:
    layers, rungs = payoffs.shape[0], payoffs.shape[1] - 1
    pad = 0 if single else (law.shape[0] - rungs - 1) // 2
    for row in range(0, rows.size, LANES):
        rows_to_lanes(tiles, rows, row, spare, p)
        if layers:
            if single:
                top = _climb_singly(p, rungs, law, spare)
            else:
                top = _climb(p, steps, taps, rungs, pad, law, spare)
            absorbed = load(spare, 0)
            # Layer by layer, so that a thin tranche is not the difference of two rounded sums.
            for layer in range(layers):
                paid = absorbed * payoffs[layer, rungs]
                for rung in range(top - 1, -1, -1):
                    paid = fma(load(law, (pad + rung) * LANES), payoffs[layer, rung], paid)
                store(spare, 0, paid)
                for lane in range(LANES):
                    below = result[row + lane, layer - 1] if layer else 0.0
                    result[row + lane, layer] = below + spare[lane]
        even, odd = splat(0.0), splat(0.0)
        for name in range(0, p.shape[0], 2):
            even = fma(load(p, name * LANES), amounts[name], even)
            odd = fma(load(p, (name + 1) * LANES), amounts[name + 1], odd)
        store(spare, 0, even + odd)
        for lane in range(LANES):
            for cap in range(layers, result.shape[1]):
                result[row + lane, cap] = spare[lane]


@kernel(fast=True)
def _count_law(
    tiles: Singles,
    rows: Ints,
    weights: Floats,
    p: Singles,
    law: Singles,
    spare: Singles,
    result: Floats,
) -> None:
    for row in range(0, rows.size, LANES):
        rows_to_lanes(tiles, rows, row, spare, p)
        for count in range(_climb_singly(p, result.size, law, spare)):
            mass = 0.0
            for lane in range(LANES):
                mass += weights[row + lane] * law[count, lane]
            result[count] += mass
