"""The tables of a block of names, from which a scenario costs work only at its jumps."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from engine.arrays import Floats, Ints, Singles
from engine.joint.conditional.laguerre import (
    applied,
    exponential,
    generators,
    start_vector,
    with_common_jumps,
)
from engine.joint.conditional.route import LONGEST_GAP, Route
from engine.joint.conditional.slots import QUARTER, Slots
from engine.joint.conditional.stepping import LEAD, TILE, fill_powers, run_route
from engine.marginals.driver import CommonJump, Driver
from engine.runtime.compile import kernel
from engine.runtime.lanes import LANES, aligned_empty


class Start(NamedTuple):
    """What depends on the names' states: the path on which no common jump has come yet."""

    #: (dates, lanes) The default probabilities.
    quiet: Singles
    #: (slots, size + 1, lanes) The coefficients in the middle of each slot, and then e.
    states: Singles


def _zeros(*shape: int) -> Singles:
    array = aligned_empty(*shape, LANES)
    array.fill(0.0)
    return array


class Scratch(NamedTuple):
    """Room for ``run_route``, which all blocks of one size share within a batch."""

    states: Singles
    series: Singles
    moved: Singles

    @classmethod
    def of(cls, scenarios: int, size: int) -> Self:
        """Return room for a batch on a basis of this size."""
        states = aligned_empty(scenarios, size + 1, LANES)
        return cls(states, _zeros(TILE, LEAD + size), aligned_empty(TILE, size, LANES))


class Block:
    """Names on one size of basis. Nothing here depends on their states or on the common jump."""

    def __init__(self, drivers: Sequence[Driver], spans: Floats, size: int, slots: Slots) -> None:
        self.size, self._slots = size, slots
        self._scales = size / spans
        self._generators = generators(drivers, self._scales, size)
        self._lane_scales = _zeros()
        self._lane_scales[: len(drivers)] = self._scales
        gaps = min(slots.count, LONGEST_GAP) + 1
        #: Index 0 of these three serves a first slot of another length.
        self._rows = _zeros(1 + slots.count + 2 * slots.per_quarter, size)
        self._leaks = _zeros(gaps, size)
        self._powers = aligned_empty(gaps, size, size, LANES)
        self._powers[:2] = 0.0
        self._halves = np.empty((len(drivers), 2, size + 1, size + 1))
        tables = (self._halves, self._rows, self._leaks, self._powers)
        _tabulate(self._generators, self._scales, slots.first_length, slots.length, *tables)
        fill_powers(np.ascontiguousarray(self._powers[1].transpose(1, 0, 2)), self._powers)

    @staticmethod
    def bytes_for(size: int, slots: Slots) -> int:
        """Return about how much memory a block takes."""
        return size * LANES * (size * (4 * LONGEST_GAP + 28) + 8 * slots.count)

    def start(self, states: Floats) -> Start:
        """Return the quiet path from these states."""
        slots = self._slots
        start = Start(_zeros(slots.dates.size), _zeros(slots.count, self.size + 1))
        _walk_quietly(self._halves, self._scales, states, slots.per_quarter, *start)
        return start

    def fill(self, route: Route, start: Start, scratch: Scratch, tile: Singles) -> None:
        """Write the conditional default probabilities of a batch of scenarios."""
        slots = self._slots
        run_route(
            *route,
            self._lane_scales,
            self._rows,
            self._leaks,
            self._powers,
            slots.first_length != slots.length,
            slots.per_quarter,
            *start,
            *scratch,
            tile,
        )

    def marginals(self, states: Floats, jump: CommonJump, dates: Ints) -> Floats:
        """Return (3, names, dates) default probabilities that involve no sampling.

        They are: with no common jump, with it at any time, and with it in the slots' middles.
        """
        slots = self._slots
        result = np.empty((3, states.size, slots.dates.size))
        _unsampled(
            self._generators,
            self._halves,
            self._scales,
            states,
            float(jump.lambda_c),
            float(jump.gamma),
            slots.first_length,
            slots.count,
            slots.per_quarter,
            result,
        )
        return result[:, :, dates]


@kernel(fast=True)
def _tabulate(
    generators: Floats,
    scales: Floats,
    first_length: float,
    length: float,
    halves: Floats,
    rows: Singles,
    leaks: Singles,
    powers: Singles,
) -> None:
    size = powers.shape[1]
    mass, last = np.ones(size + 1), np.empty(size + 1)
    for name in range(scales.size):
        half = exponential(generators[name], 0.5 * length)
        opening = half
        if first_length != length:
            opening = exponential(generators[name], 0.5 * first_length)
        whole, odd = np.dot(half, half), np.dot(half, opening)
        backwards = np.empty((size + 1, size + 1))
        for i in range(size + 1):
            for j in range(size + 1):
                halves[name, 0, i, j], halves[name, 1, i, j] = opening[i, j], half[i, j]
                backwards[j, i] = whole[i, j]
        for i in range(size):
            mass[i] = math.sqrt(2.0 / scales[name]) * (1 - 2 * (i % 2))
            for j in range(size):
                powers[0, i, j, name], powers[1, i, j, name] = odd[i, j], whole[i, j]
        for j in range(size):
            rows[0, j, name] = opening[size, j] - mass[j]
            total = -mass[j]
            for i in range(size + 1):
                total += mass[i] * odd[i, j]
            leaks[0, j, name] = total
        for j in range(size + 1):
            last[j] = half[size, j]
        defaults, kept = last, mass
        for index in range(1, rows.shape[0]):
            for j in range(size):
                rows[index, j, name] = defaults[j] - mass[j]
            defaults = applied(backwards, defaults)
        for index in range(1, leaks.shape[0]):
            kept = applied(backwards, kept)
            for j in range(size):
                leaks[index, j, name] = kept[j] - mass[j]


@kernel(fast=True)
def _walk_quietly(
    halves: Floats, scales: Floats, states: Floats, per_date: int, quiet: Singles, starts: Singles
) -> None:
    slots, size = starts.shape[0], starts.shape[1] - 1
    for name in range(states.size):
        x = start_vector(states[name], scales[name], size)
        for slot in range(slots):
            half = halves[name, min(slot, 1)]
            x = applied(half, x)
            mass = 0.0
            for k in range(size):
                starts[slot, k, name] = x[k]
                mass += x[k] * (1 - 2 * (k % 2))
            starts[slot, size, name] = x[size] + mass * math.sqrt(2.0 / scales[name])
            x = applied(half, x)
            quiet[max(0, quiet.shape[0] - 1 - (slots - 1 - slot) // per_date), name] = x[size]


@kernel(fast=True)
def _unsampled(
    generators: Floats,
    halves: Floats,
    scales: Floats,
    states: Floats,
    lambda_c: float,
    gamma: float,
    first_length: float,
    slots: int,
    per_date: int,
    result: Floats,
) -> None:
    size, dates, length = generators.shape[1] - 1, result.shape[2], QUARTER / per_date
    nothing = np.zeros((size + 1, size + 1))
    for name in range(states.size):
        a = scales[name]
        both = with_common_jumps(generators[name], a, lambda_c, gamma)
        alone = with_common_jumps(nothing, a, lambda_c, gamma)
        mixed, jumps = exponential(both, first_length), exponential(alone, first_length)
        quiet = free = slotted = start_vector(states[name], a, size)
        for slot in range(slots):
            if slot == 1 and first_length != length:
                mixed, jumps = exponential(both, length), exponential(alone, length)
            half = halves[name, min(slot, 1)]
            quiet = applied(half, applied(half, quiet))
            free = applied(mixed, free)
            slotted = applied(half, applied(jumps, applied(half, slotted)))
            date = max(0, dates - 1 - (slots - 1 - slot) // per_date)
            result[0, name, date] = quiet[size]
            result[1, name, date] = free[size]
            result[2, name, date] = slotted[size]
