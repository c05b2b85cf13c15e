"""``whmc``: the paper's Wiener–Hopf Monte Carlo scheme (its section 3.2), on 16 paths at once.

Each segment draws the supremum M and the drawdown D at an exponential time. M is drawn as what it
is, a killed ladder height process, rather than from the partial fractions of its tail. With β the
big root at the segment's rate r, (ψ(s) − r)/(s − β) shows that M has the law, at that same
exponential time, of a drift σ²β/2 plus jumps that enter the phases at the rates λβ·α(β − T)⁻¹.
That holds as it is for complex and repeated roots, and gives the atom at zero when σ = 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints, Singles
from engine.errors import within
from engine.joint.exact_mc import ExactMc
from engine.joint.path_checks import PATHS, check_count, check_work, checked_states
from engine.joint.path_jumps import NEVER, jump_effort, jumps_until, own_jumps
from engine.joint.path_tally import sample, split_evenly, tally_seconds
from engine.joint.query import LossLaw, LossQuery
from engine.joint.recursion import proper_counts
from engine.joint.whmc_bias import bias_query
from engine.marginals.driver import CommonJump, Driver
from engine.marginals.wiener_hopf import big_root
from engine.runtime.compile import kernel
from engine.runtime.lanes import LANES, fma, load, minimum, splat, store, where_below
from engine.runtime.random import Key, Keys, branch, draw, exponential, keys_for, uniform
from engine.runtime.words import any_below, counting_from, pick

RATES = (1, 4_096)


@dataclass(frozen=True)
class Whmc:
    """Runs ``paths`` on a clock of ``q`` pricing steps a year.

    ``extrapolate`` takes twice the result at 2q less that at q, which cancels the bias's term in
    1/q. Both come from the same paths, as every other tick at random of the one clock is the other.
    """

    paths: int = 32_000
    q: int = 16
    extrapolate: bool = False

    def __post_init__(self) -> None:
        check_count("paths", self.paths, PATHS)
        check_count("q", self.q, RATES)

    def seconds(self, query: LossQuery, drivers: Sequence[Driver], jump: CommonJump) -> float:
        """Return an estimate of the work on one core."""
        probe = bias_query(query, self.q, self.extrapolate)
        own = self.paths * self._path_seconds(query, drivers, jump)
        return own + self._prober.seconds(probe, drivers, jump)

    def loss_law(
        self,
        query: LossQuery,
        drivers: Sequence[Driver],
        states: Floats,
        jump: CommonJump,
        *,
        seed: int,
    ) -> LossLaw:
        """Return the law of the names' losses under the common jump."""
        starts = checked_states(query, drivers, states)
        each, maturity = self._path_seconds(query, drivers, jump), float(query.times[-1])
        check_work(query, drivers, jump, each, (self._ticks + jump.lambda_c) * maturity)
        rate, ladders = self._ticks + jump.lambda_c, []
        for index, (name, driver) in enumerate(zip(query.ids, drivers, strict=True)):
            with within("names", index, name=name):
                ladders.append(_ladder(driver, rate))
        own = own_jumps(drivers, [flow for _, flow in ladders])
        board = (
            keys_for(seed, "whmc name", query.ids),
            starts,
            np.array([means for means, _ in ladders], dtype=np.float32),
            *(own.waits, own.phases, own.chains),
            keys_for(seed, "whmc factor", ["clock"]),
            *(float(jump.lambda_c), min(float(jump.gamma), NEVER), float(self._ticks), maturity),
        )
        found = sample(
            query,
            lambda batch, first, defaults: _simulate(*board, batch + first, defaults),
            split_evenly(self.paths),
            each,
            (2.0, -1.0) if self.extrapolate else (1.0,),
        )
        capped, counts = found.capped / self.paths, found.counts / self.paths
        if self.extrapolate:
            capped, counts = _without_negative_layers(query, capped), proper_counts(counts)
        return LossLaw(
            capped_means=capped,
            default_counts=counts,
            std_error=found.std_error,
            bias=np.abs(self.signed_bias(query, drivers, states, jump, seed=seed)),
            method="whmc",
            effort={"paths": self.paths, "q": self.q, "extrapolate": self.extrapolate},
        )

    def signed_bias(
        self,
        query: LossQuery,
        drivers: Sequence[Driver],
        states: Floats,
        jump: CommonJump,
        *,
        seed: int,
    ) -> Floats:
        """Return (V,) an estimate of this scheme's mean prices less the true ones."""
        probe = bias_query(query, self.q, self.extrapolate)
        law = self._prober.loss_law(probe, drivers, states, jump, seed=seed)
        return probe.prices(law.capped_means)

    @property
    def _ticks(self) -> int:
        return 2 * self.q if self.extrapolate else self.q

    @property
    def _prober(self) -> ExactMc:
        return ExactMc(paths=max(4_096, self.paths // 2))

    def _path_seconds(self, query: LossQuery, drivers: Sequence[Driver], jump: CommonJump) -> float:
        maturity = float(query.times[-1])
        segments = (self._ticks + jump.lambda_c) * maturity
        segments += 1.0 + 2.0 * math.sqrt(
            (self._ticks * self.extrapolate + jump.lambda_c) * maturity
        )
        work = segments * (len(drivers) + 2.0)
        for driver in drivers:
            jumps = driver.lambda_j * maturity
            work += 2.0 * min(LANES * jumps, segments + 2.0 * jumps) * jump_effort(driver)
        return 0.6e-9 * work + (1 + self.extrapolate) * tally_seconds(query)


def _without_negative_layers(query: LossQuery, capped: Floats) -> Floats:
    """Undo the negative loss that extrapolation can give a layer which few paths reach."""
    kinds = np.split(capped, [query.loss_caps.size], axis=1)
    return np.hstack([np.maximum.accumulate(np.maximum(kind, 0.0), axis=1) for kind in kinds])


def _ladder(driver: Driver, rate: float) -> tuple[tuple[float, float], Floats]:
    """Return the means of M's drift part and of D, and M's jumps by phase in a mean segment."""
    flow = driver.lambda_j * np.array(driver.alpha) / rate
    beta = big_root(driver, rate)
    if math.isinf(beta):
        return (max(driver.mu, 0.0) / rate, 0.0), flow
    flow = np.linalg.solve(np.eye(flow.size) - np.array(driver.subgenerator).T / beta, flow)
    return (driver.sigma**2 * beta / (2.0 * rate), 1.0 / beta), flow


@kernel
def _fill_segments(
    key: Key,
    first: int,
    lambda_c: float,
    gamma: float,
    q: float,
    maturity: float,
    shocks: Singles,
    clocks: Singles,
) -> int:
    """Fill each segment's common jump and the time of a default in it, and return their number.

    ``clocks`` has the times by the clock of rate q, and then by that of rate q/2 if there is room.
    A default is put at a uniform time in its pricing step, the same for the whole path, which
    interpolates the law linearly for a date between steps.
    """
    paths = counting_from(first)
    rows, halved = shocks.shape[0], clocks.shape[0] > 1
    offset = uniform(draw(branch(key, -1), paths))
    fine = coarse = splat(0.0)
    segment = 0
    while segment + 1 < rows and (
        any_below(fine, q * maturity) or (halved and any_below(coarse, 0.5 * q * maturity))
    ):
        store(clocks, segment * LANES, (fine + offset) / q)
        if halved:
            store(clocks, (rows + segment) * LANES, (coarse + offset) / (0.5 * q))
        ending = (q + lambda_c) * uniform(draw(branch(key, 2 * segment), paths))
        size = gamma * exponential(draw(branch(key, 2 * segment + 1), paths))
        store(shocks, segment * LANES, where_below(ending, lambda_c, size, 0.0))
        fine += where_below(ending, lambda_c, 0.0, 1.0)
        coarse += where_below(ending, lambda_c + 0.5 * q, 0.0, 1.0)
        segment += 1
    for clock in range(clocks.shape[0]):
        store(clocks, (clock * rows + segment) * LANES, NEVER)
    return segment


@kernel
def _simulate(
    keys: Keys,
    states: Singles,
    means: Singles,
    waits: Singles,
    phases: Ints,
    chains: Singles,
    factor: Keys,
    lambda_c: float,
    gamma: float,
    q: float,
    maturity: float,
    first: int,
    defaults: Singles,
) -> None:
    readings, blocks = defaults.shape[0], defaults.shape[1]
    # A path needs more segments than this less often than once in 1e12.
    each_tick = (q + lambda_c) / q * readings
    ticks = math.ceil(q * maturity / readings)
    rows = int(each_tick * (ticks + 8.0 * math.sqrt(ticks) + 24.0))
    shocks = np.empty((rows, LANES), np.float32)
    clocks = np.empty((readings, rows, LANES), np.float32)
    for block in range(blocks):
        start = first + block * LANES
        segments = _fill_segments(factor[0], start, lambda_c, gamma, q, maturity, shocks, clocks)
        paths = counting_from(start)
        for name in range(keys.size):
            key, creep, fall = keys[name], means[name, 0], means[name, 1]
            distance = lowest = states[name] + exponential(draw(branch(key, -1), paths))
            due = waits[name] * exponential(draw(branch(key, -2), paths))
            survived = splat(0.0)
            for segment in range(segments):
                length = exponential(draw(branch(key, 3 * segment), paths))
                drawdown = exponential(draw(branch(key, 3 * segment + 1), paths))
                at_peak = fma(-creep, length, distance)
                due -= length
                if any_below(due, 0.0):
                    own = branch(key, 3 * segment + 2)
                    jumps, due = jumps_until(
                        splat(0.0), due, waits[name], chains, name, phases[name], own, paths
                    )
                    at_peak -= jumps
                distance = fma(fall, drawdown, at_peak) - load(shocks, segment * LANES)
                lowest = minimum(lowest, minimum(at_peak, distance))
                survived += where_below(0.0, lowest, 1.0, 0.0)
            for reading in range(readings):
                place = ((reading * blocks + block) * keys.size + name) * LANES
                store(defaults, place, pick(clocks[reading], survived))
