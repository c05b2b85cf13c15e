"""How every price moves with each name's default probabilities, in a few passes for all names.

Given a scenario a price is linear in each name's probability. Its slope is the law of the names
before it against the payoff expected over the names after it, so one pass up through the names
and one pass down give every slope exactly.
"""

import numpy as np

from engine.arrays import Floats, Ints, Singles
from engine.errors import TooMuchWork
from engine.joint.ladder import FLOOR, Ladder
from engine.joint.recursion import Recursion
from engine.joint.tiles import pad_names, pad_rows, rows_to_lanes
from engine.runtime.compile import kernel
from engine.runtime.lanes import LANES, aligned_empty, fma, load, splat, store

_MOST_BYTES = 512 << 20


def name_effects(
    recursion: Recursion, tiles: Singles, moved: Singles, rows: Ints, weights: Floats
) -> Floats:
    """Return (columns, 2, N, V): what each name alone does to each price, summed over some rows.

    The first effect is that of the name's probabilities becoming those in ``moved``, and the
    second that of their becoming one. Each column of ``rows`` and ``weights`` gives a sum of its
    own, and the number of columns must divide that of the lanes.
    """
    query, columns = recursion.query, rows.shape[1]
    flat = pad_rows(rows.ravel()), pad_names(weights.ravel())
    effects, first = np.zeros((2, tiles.shape[0] * LANES, len(query.price_weights), columns)), 0
    for ladder in recursion.ladders:
        on_caps = query.price_weights[:, :, first : first + ladder.caps]
        by_lane = _ladder_effects(ladder, on_caps, tiles, moved, *flat)
        effects += by_lane.reshape(*effects.shape[:3], -1, columns).sum(axis=3, dtype=np.float64)
        first += ladder.caps
    used = np.flatnonzero(recursion.order >= 0)
    result = np.empty((2, len(query.ids), *effects.shape[2:]))
    result[:, recursion.order[used]] = effects[:, used]
    return np.moveaxis(result, 3, 0)


def _ladder_effects(
    ladder: Ladder, on_caps: Floats, tiles: Singles, moved: Singles, rows: Ints, by_row: Floats
) -> Singles:
    layers, lanes = len(ladder.payoffs), tiles.shape[0] * LANES
    # A capped mean is the sum of the layers under it, or else it is the mean, which comes last.
    on_layers = np.cumsum(on_caps[:, :, :layers][:, :, ::-1], axis=2)[:, :, ::-1]
    on_mean = on_caps[:, :, layers:].sum(axis=2, keepdims=True)
    on_parts = np.concatenate([on_layers, on_mean], axis=2).transpose(0, 2, 1)
    pairs = np.argwhere(np.abs(on_parts).max(axis=2) > 1e-9)
    pad = int(ladder.steps.max()) + 2
    if lanes * (ladder.rungs + pad) * 4 * LANES > _MOST_BYTES:
        detail = "the names are too many and too unequal for their deltas to fit in memory"
        raise TooMuchWork(detail, "names")
    sums = aligned_empty(2, lanes, len(on_caps), LANES)
    sums.fill(0.0)
    _sum_effects(
        tiles,
        moved,
        rows,
        by_row,
        np.ascontiguousarray(pairs),
        np.ascontiguousarray(on_parts),
        ladder.amounts,
        ladder.steps,
        ladder.taps,
        ladder.payoffs,
        (ladder.payoffs < ladder.payoffs[:, -1:]).sum(axis=1),
        ladder.single,
        aligned_empty(LANES, LANES),
        aligned_empty(lanes, LANES),
        aligned_empty(lanes, LANES),
        aligned_empty(lanes + 1, pad + ladder.rungs, LANES),
        aligned_empty(ladder.rungs + pad, LANES),
        aligned_empty(layers + 1, lanes, LANES),
        aligned_empty(len(pairs), LANES),
        sums,
    )
    return sums


@kernel
def _laws_before(p: Singles, steps: Ints, taps: Singles, pad: int, laws: Singles) -> None:
    """Write the law of the names before each one, with rung 0 at ``pad``."""
    pitch = laws.shape[1] * LANES
    for at in range(0, pitch, LANES):
        store(laws, at, 1.0 if at == pad * LANES else FLOOR)
    for name in range(p.shape[0]):
        chance, start = load(p, name * LANES), name * pitch
        for at in range(start, start + pad * LANES, LANES):
            store(laws, at + pitch, FLOOR)
        w0, w1, w2 = splat(taps[name, 0]), splat(taps[name, 1]), splat(taps[name, 2])
        back = steps[name] * LANES
        middle = far = splat(FLOOR)
        for at in range(start + pad * LANES, start + pitch, LANES):
            near, here = load(laws, at - back), load(laws, at)
            change = fma(w0, near, fma(w1, middle, fma(w2, far, -here)))
            store(laws, at + pitch, fma(chance, change, here))
            middle, far = near, middle


@kernel
def _slopes(
    p: Singles,
    steps: Ints,
    taps: Singles,
    payoff: Singles,
    top: int,
    laws: Singles,
    ahead: Singles,
    slopes: Singles,
) -> None:
    """Write each name's slope of one layer, whose payoff is flat from the rung ``top`` up."""
    pitch, pad = laws.shape[1] * LANES, laws.shape[1] - payoff.size + 1
    for rung in range(top + pad):
        store(ahead, rung * LANES, payoff[min(rung, top)] + FLOOR)
    for name in range(p.shape[0] - 1, -1, -1):
        chance, law = load(p, name * LANES), name * pitch + pad * LANES
        w0, w1, w2 = splat(taps[name, 0]), splat(taps[name, 1]), splat(taps[name, 2])
        reach = steps[name] * LANES
        near, middle = load(ahead, reach), load(ahead, reach + LANES)
        slope, other = splat(0.0), splat(0.0)
        for at in range(0, top * LANES if taps[name, 0] or taps[name, 1] else 0, LANES):
            far, here = load(ahead, at + reach + 2 * LANES), load(ahead, at)
            change = fma(w0, near - here, fma(w1, middle - here, w2 * (far - here)))
            slope, other = other, fma(load(laws, law + at), change, slope)
            store(ahead, at, fma(chance, change, here))
            near, middle = middle, far
        store(slopes, name * LANES, slope + other)


@kernel
def _laws_singly(p: Singles, pad: int, laws: Singles) -> None:
    """Do as ``_laws_before`` for steps of one rung, where n names reach only the rung n."""
    pitch, rungs = laws.shape[1] * LANES, laws.shape[1] - pad
    store(laws, pad * LANES, 1.0)
    for name in range(p.shape[0]):
        chance, start = load(p, name * LANES), name * pitch + pad * LANES
        below, end = splat(FLOOR), start + min(name + 1, rungs) * LANES
        for at in range(start, end, LANES):
            here = load(laws, at)
            store(laws, at + pitch, fma(chance, below - here, here))
            below = here
        if name + 1 < rungs:
            store(laws, end + pitch, fma(chance, below, FLOOR))


@kernel
def _slopes_singly(
    p: Singles, payoff: Singles, top: int, laws: Singles, ahead: Singles, slopes: Singles
) -> None:
    """Do as ``_slopes`` for steps of one rung, two names at a time.

    ``ahead`` holds the steps of the expected payoff from rung to rung, which follow the same
    recursion as the payoff does.
    """
    pitch, pad = laws.shape[1] * LANES, laws.shape[1] - payoff.size + 1
    for rung in range(top):
        store(ahead, rung * LANES, payoff[rung + 1] - payoff[rung] + FLOOR)
    store(ahead, top * LANES, FLOOR)
    for name in range(p.shape[0] - 1, 0, -2):
        later, earlier = load(p, name * LANES), load(p, (name - 1) * LANES)
        law, last = name * pitch + pad * LANES, min(top, name) * LANES
        above = between = load(ahead, last)
        first = load(laws, law + last) * above if name < top else splat(0.0)
        second = splat(0.0)
        for at in range(last - LANES, -LANES, -LANES):
            here = load(ahead, at)
            once = fma(later, above - here, here)
            first = fma(load(laws, law + at), here, first)
            second = fma(load(laws, law - pitch + at), once, second)
            store(ahead, at, fma(earlier, between - once, once))
            above, between = here, once
        store(slopes, name * LANES, first)
        store(slopes, (name - 1) * LANES, second)


@kernel
def _sum_effects(
    tiles: Singles,
    moved: Singles,
    rows: Ints,
    by_row: Floats,
    pairs: Ints,
    on_parts: Floats,
    amounts: Singles,
    steps: Ints,
    taps: Singles,
    payoffs: Singles,
    tops: Ints,
    single: bool,
    spare: Singles,
    p: Singles,
    after: Singles,
    laws: Singles,
    ahead: Singles,
    slopes: Singles,
    weights: Singles,
    sums: Singles,
) -> None:
    layers, names, prices = payoffs.shape[0], p.shape[0], sums.shape[2]
    pad = laws.shape[1] - payoffs.shape[1] + 1
    for name in range(names):
        store(slopes, (layers * names + name) * LANES, amounts[name])
    for row in range(0, rows.size, LANES):
        rows_to_lanes(tiles, rows, row, spare, p)
        rows_to_lanes(moved, rows, row, spare, after)
        if layers and single:
            _laws_singly(p, pad, laws)
        elif layers:
            _laws_before(p, steps, taps, pad, laws)
        for layer in range(layers):
            if single:
                _slopes_singly(p, payoffs[layer], tops[layer], laws, ahead, slopes[layer])
            else:
                _slopes(p, steps, taps, payoffs[layer], tops[layer], laws, ahead, slopes[layer])
        for lane in range(LANES):
            date = rows[row + lane] % on_parts.shape[2]
            for pair in range(pairs.shape[0]):
                price, part = pairs[pair, 0], pairs[pair, 1]
                weights[pair, lane] = by_row[row + lane] * on_parts[price, part, date]
        for name in range(names):
            now = load(p, name * LANES)
            shift, rest = load(after, name * LANES) - now, 1.0 - now
            for pair in range(pairs.shape[0]):
                slope = load(slopes, (pairs[pair, 1] * names + name) * LANES)
                slope *= load(weights, pair * LANES)
                at = (name * prices + pairs[pair, 0]) * LANES
                store(sums, at, fma(slope, shift, load(sums, at)))
                at += names * prices * LANES
                store(sums, at, fma(slope, rest, load(sums, at)))
