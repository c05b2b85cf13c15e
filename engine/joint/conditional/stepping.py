"""The inner loop: 16 names, side by side in the lanes, taken through a batch of scenarios.

Arrays here are float32 with the names last. Beside its coefficients x, a scenario carries
e = defaults + mass(x), which a jump leaves as it is. So a default probability is e plus a
tabulated row times x, and the mass that a jump removes needs no sum of its own.
"""

from typing import Any

from engine.arrays import Ints, Singles
from engine.joint.conditional.route import DATE, DATES, GAP, GROUP, OFFSET, OPENS, SCENARIO, SLOT
from engine.runtime.compile import kernel
from engine.runtime.lane_special import exp
from engine.runtime.lanes import LANES, fma, load, minimum, splat, store, where_below

#: Steps are taken this many at a time, which fills the registers with 4 × 4 sums.
TILE = 4

# Past this a·y the recurrence leaves float32's range, and the jump clears the whole basis.
_HUGE_JUMP = 160.0


@kernel(inline=True)
def _fma4(a: Any, b: Any, sums: Any) -> Any:
    return (
        fma(a, b[0], sums[0]),
        fma(a, b[1], sums[1]),
        fma(a, b[2], sums[2]),
        fma(a, b[3], sums[3]),
    )


@kernel(inline=True)
def _load4(array: Singles, at: int, step: int) -> Any:
    return (
        load(array, at),
        load(array, at + step),
        load(array, at + 2 * step),
        load(array, at + 3 * step),
    )


@kernel(inline=True)
def _store4(array: Singles, at: int, values: Any) -> None:
    store(array, at, values[0])
    store(array, at + LANES, values[1])
    store(array, at + 2 * LANES, values[2])
    store(array, at + 3 * LANES, values[3])


@kernel(inline=True)
def _product(table: Singles, at: int, step: int, x: Singles, first: int, width: int) -> Any:
    """Return, for each of four vectors of x, its products with four rows of a table."""
    zero = splat(0.0)
    s0 = s1 = s2 = s3 = (zero, zero, zero, zero)
    for k in range(0, width, LANES):
        rows = _load4(table, at + k, step)
        s0 = _fma4(load(x, first + k), rows, s0)
        s1 = _fma4(load(x, first + width + k), rows, s1)
        s2 = _fma4(load(x, first + 2 * width + k), rows, s2)
        s3 = _fma4(load(x, first + 3 * width + k), rows, s3)
    return s0, s1, s2, s3


@kernel
def fill_powers(transposed: Singles, powers: Singles) -> None:
    """Fill ``powers[2:]`` from ``powers[1]``, given the transpose of that."""
    size = powers.shape[1]
    width = size * LANES
    for row in range(2 * size, powers.shape[0] * size, TILE):
        for k in range(0, size, TILE):
            sums = _product(transposed, k * width, width, powers, (row - size) * width, width)
            at = row * width + k * LANES
            _store4(powers, at, sums[0])
            _store4(powers, at + width, sums[1])
            _store4(powers, at + 2 * width, sums[2])
            _store4(powers, at + 3 * width, sums[3])


@kernel(inline=True)
def _begin_series(scales: Singles, size: float) -> Any:
    half = load(scales, 0) * size
    root = exp(-0.5 * minimum(half, _HUGE_JUMP))
    value = where_below(half, _HUGE_JUMP, root, 0.0)
    return half + half, value, value


@kernel(inline=True)
def _next_term(state: Any, k: int, shrink: float, series: Singles, at: int) -> Any:
    # In differences, which keeps small jumps accurate: (k+1)·Δ' = (k−1)·Δ − 2ay·L.
    argument, value, change = state
    store(series, at, value)
    change = fma(change, (k - 1) * shrink, (argument * -shrink) * value)
    return argument, value + change, change


@kernel(inline=True)
def _fill_series(scales: Singles, sizes: Any, series: Singles) -> None:
    """Write exp(−ay/2)·L_k^(−1)(2ay) for four jumps y, whose recurrences hide each other's wait.

    The other half of the exponential comes after the product, so that neither underflows.
    """
    stride = series.shape[1] * LANES
    a, b = _begin_series(scales, sizes[0]), _begin_series(scales, sizes[1])
    c, d = _begin_series(scales, sizes[2]), _begin_series(scales, sizes[3])
    for k in range(series.shape[1]):
        at, shrink = k * LANES, 1.0 / (k + 1)
        a = _next_term(a, k, shrink, series, at)
        b = _next_term(b, k, shrink, series, at + stride)
        c = _next_term(c, k, shrink, series, at + 2 * stride)
        d = _next_term(d, k, shrink, series, at + 3 * stride)


@kernel(inline=True)
def _jump(series: Singles, origin: int, x: Singles, source: int, moved: Singles, to: int) -> None:
    """Write x after a jump: moved[i] = Σ series[k − i]·x[k], eight at a time."""
    width = moved.shape[1] * LANES
    zero, scale = splat(0.0), load(series, origin)
    for first in range(0, width, 8 * LANES):
        low = high = (zero, zero, zero, zero)
        t1 = t2 = t3 = t4 = t5 = t6 = t7 = zero
        for k in range(first, width, 4 * LANES):
            x0, x1, x2, x3 = _load4(x, source + k, LANES)
            n0, n1, n2, n3 = _load4(series, origin + k - first, LANES)
            low, high = _fma4(x0, (n0, t1, t2, t3), low), _fma4(x0, (t4, t5, t6, t7), high)
            low, high = _fma4(x1, (n1, n0, t1, t2), low), _fma4(x1, (t3, t4, t5, t6), high)
            low, high = _fma4(x2, (n2, n1, n0, t1), low), _fma4(x2, (t2, t3, t4, t5), high)
            low, high = _fma4(x3, (n3, n2, n1, n0), low), _fma4(x3, (t1, t2, t3, t4), high)
            t1, t2, t3, t4, t5, t6, t7 = n3, n2, n1, n0, t1, t2, t3
        nothing = (zero, zero, zero, zero)
        _store4(moved, to + first, _fma4(scale, low, nothing))
        _store4(moved, to + first + 4 * LANES, _fma4(scale, high, nothing))


@kernel(inline=True)
def _write_dates(tile: Singles, at: int, count: int, carried: Any, sums: Any) -> None:
    store(tile, at, carried + sums[0])
    if count > 1:
        store(tile, at + LANES, carried + sums[1])
    if count > 2:
        store(tile, at + 2 * LANES, carried + sums[2])
    if count > 3:
        store(tile, at + 3 * LANES, carried + sums[3])


@kernel
def run_route(
    steps: Ints,
    sizes: Singles,
    quiet_dates: Ints,
    scales: Singles,
    rows: Singles,
    leaks: Singles,
    powers: Singles,
    uneven: bool,
    per_date: int,
    quiet: Singles,
    starts: Singles,
    states: Singles,
    series: Singles,
    moved: Singles,
    tile: Singles,
) -> None:
    """Write one block's default probabilities for every scenario and date into ``tile``.

    The tables are those of ``Block`` and ``Start``. ``states`` (scenarios, size + 1, 16),
    ``series`` and ``moved`` (4, size, 16) are scratch.
    """
    dates, size = quiet.shape[0], powers.shape[1]
    width = size * LANES
    pitch = width + LANES
    for scenario in range(quiet_dates.size):
        for date in range(quiet_dates[scenario]):
            store(tile, (scenario * dates + date) * LANES, load(quiet, date * LANES))
    first = 0
    while first < sizes.size:
        last = first
        while last < min(first + TILE, sizes.size) - 1:
            if steps[last + 1, GROUP] != steps[first, GROUP]:
                break
            last += 1
        # A short tile repeats its last step, and so writes the same numbers twice.
        picks = (first, min(first + 1, last), min(first + 2, last), last)
        jumps = (sizes[picks[0]], sizes[picks[1]], sizes[picks[2]], sizes[last])
        _fill_series(scales, jumps, series)
        for place in range(TILE):
            step = picks[place]
            origin = place * width
            own = steps[step, SCENARIO] * pitch
            if steps[step, OPENS]:
                source = steps[step, SLOT] * pitch
                store(states, own + width, load(starts, source + width))
                _jump(series, origin, starts, source, moved, origin)
            else:
                _jump(series, origin, states, own, moved, origin)
        s0, s1 = steps[picks[0], SCENARIO], steps[picks[1], SCENARIO]
        s2, s3 = steps[picks[2], SCENARIO], steps[last, SCENARIO]
        e0, e1 = load(states, s0 * pitch + width), load(states, s1 * pitch + width)
        e2, e3 = load(states, s2 * pitch + width), load(states, s3 * pitch + width)
        d0, d1 = s0 * dates + steps[picks[0], DATE], s1 * dates + steps[picks[1], DATE]
        d2, d3 = s2 * dates + steps[picks[2], DATE], s3 * dates + steps[last, DATE]
        odd = uneven and steps[first, SLOT] == 0
        row = 0 if odd else 1 + steps[first, OFFSET]
        for date in range(0, steps[first, DATES], TILE):
            sums = _product(
                rows, (row + date * per_date) * width, per_date * width, moved, 0, width
            )
            count = steps[first, DATES] - date
            _write_dates(tile, (d0 + date) * LANES, count, e0, sums[0])
            _write_dates(tile, (d1 + date) * LANES, count, e1, sums[1])
            _write_dates(tile, (d2 + date) * LANES, count, e2, sums[2])
            _write_dates(tile, (d3 + date) * LANES, count, e3, sums[3])
        if steps[first, GAP]:
            gap = 0 if odd else steps[first, GAP]
            for k in range(0, size, TILE):
                sums = _product(powers, (gap * size + k) * width, width, moved, 0, width)
                _store4(states, s0 * pitch + k * LANES, sums[0])
                _store4(states, s1 * pitch + k * LANES, sums[1])
                _store4(states, s2 * pitch + k * LANES, sums[2])
                _store4(states, s3 * pitch + k * LANES, sums[3])
            zero = splat(0.0)
            leaked = (zero, zero, zero, zero)
            for k in range(0, width, LANES):
                leaked = _fma4(load(leaks, gap * width + k), _load4(moved, k, width), leaked)
            store(states, s0 * pitch + width, e0 + leaked[0])
            store(states, s1 * pitch + width, e1 + leaked[1])
            store(states, s2 * pitch + width, e2 + leaked[2])
            store(states, s3 * pitch + width, e3 + leaked[3])
        first = last + 1
