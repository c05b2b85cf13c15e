"""Where the statics of each model are searched for: coordinates, bounds and starts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.errors import InvalidInput
from engine.marginals.model import Model
from engine.marginals.models import BlackCox, Cir, CramerLundberg, Jcir, LbmExp, Subordinator


class Axis(NamedTuple):
    """Bounds. A static moves as asinh(value / knee): by ratios above the knee, else evenly."""

    low: float
    high: float
    knee: float = 1e-6


@dataclass(frozen=True, eq=False)
class Family:
    """One model's search space."""

    axes: Mapping[str, Axis]
    #: Gives the starts for a name of a typical hazard. The first is the prior's centre.
    starts: Callable[[float], list[Model]]
    #: The simpler model that this one contains, and how to write a fit of it as one of these.
    nests: tuple[str, Callable[..., Model]] | None = None
    #: Knots to each unit of the cube root of time, where curves are interpolated.
    knot_density: int = 6
    #: Whether the loss has valleys so far apart that a warm start must compete with the usual ones.
    many_valleys: bool = False

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest coordinates."""
        low, high, knees = np.array(list(self.axes.values())).T
        return np.arcsinh(low / knees), np.arcsinh(high / knees)

    @cached_property
    def _knees(self) -> Floats:
        return np.array([axis.knee for axis in self.axes.values()])

    def coordinates(self, model: Model) -> Floats:
        """Return the point inside the bounds that is nearest to a model."""
        values = np.array([getattr(model, name) for name in self.axes])
        return np.clip(np.arcsinh(values / self._knees), *self.bounds)

    def model(self, coordinates: Floats, like: Model) -> Model:
        """Return the model at a point. Statics that are not searched for come from ``like``."""
        values = {}
        raw = (self._knees * np.sinh(coordinates)).tolist()
        for (name, axis), value in zip(self.axes.items(), raw, strict=True):
            nearer = axis.low if value - axis.low < axis.high - value else axis.high
            values[name] = nearer if abs(value - nearer) <= 1e-12 * abs(nearer) else value
        return replace(like, **values)

    def at_bound(self, model: Model) -> tuple[str, ...]:
        """Return the statics that are at, or beyond, a bound of the search."""
        return tuple(
            name
            for name, axis in self.axes.items()
            if not axis.low < getattr(model, name) < axis.high
        )


_JUMPS = {"lambda_j": Axis(1e-3, 20.0), "eta": Axis(0.02, 20.0)}
_SQUARE_ROOT = {
    "kappa": Axis(1e-3, 20.0),
    "theta": Axis(1e-6, 10.0),
    "sigma": Axis(0.0, 5.0, knee=0.02),
}

FAMILIES: Mapping[str, Family] = {
    "lbm_exp": Family(
        {"mu": Axis(-20.0, 3.0, knee=0.05), "sigma": Axis(0.02, 10.0, knee=0.5), **_JUMPS},
        lambda hazard: [
            LbmExp(-1.0, 0.8, 0.4, 0.6),
            LbmExp(-0.2, 0.15, 0.03, 0.15),
            LbmExp(-3.0, 5.0, 0.1, 0.08),
        ],
        nests=("cramer_lundberg", lambda fit: LbmExp(fit.mu, 0.0, fit.lambda_j, fit.eta)),
    ),
    # At μ = 0 the paths only rise, and the model could not give an inverted curve.
    "cramer_lundberg": Family(
        {"mu": Axis(-20.0, -1e-3), **_JUMPS},
        lambda hazard: [
            CramerLundberg(-1.0, 0.4, 0.6),
            CramerLundberg(-0.05, 0.3, 2.0),
            CramerLundberg(-8.0, 4.0, 0.5),
        ],
    ),
    "subordinator": Family(
        {"mu": Axis(0.0, 10.0, knee=1e-3), **_JUMPS},
        lambda hazard: [
            Subordinator(0.1 * hazard, 0.4, 0.6),
            Subordinator(hazard, hazard, 1.0),
            Subordinator(0.1 * hazard, 20.0 * hazard, 10.0),
        ],
        knot_density=18,  # its curve has a kink where the drift reaches the barrier
        many_valleys=True,
    ),
    # Only μ/σ and x0/σ shape the curve, so σ stays where it starts.
    "black_cox": Family(
        {"mu": Axis(-5.0, 5.0, knee=0.05)},
        lambda hazard: [BlackCox(0.0, 0.25), BlackCox(0.1, 0.25), BlackCox(-0.1, 0.25)],
        knot_density=12,
    ),
    "cir": Family(
        _SQUARE_ROOT,
        lambda hazard: [Cir(0.3, 2.0 * hazard, 0.1), Cir(0.02, 10.0 * hazard, 0.3)],
    ),
    "jcir": Family(
        {**_SQUARE_ROOT, "alpha": Axis(1e-4, 20.0), "gamma": Axis(1e-4, 10.0)},
        lambda hazard: [
            Jcir(0.3, hazard, 0.1, 0.2, hazard),
            Jcir(0.02, hazard, 0.05, hazard, 0.5),
        ],
        nests=("cir", lambda fit: Jcir(fit.kappa, fit.theta, fit.sigma, 0.0, 1e-4)),
    ),
}


def family_of(kind: str) -> Family:
    """Return a model's search space, or refuse a model that has none."""
    if kind not in FAMILIES:
        detail = f"{kind[:40]} cannot be fitted; the models that can are {', '.join(FAMILIES)}"
        raise InvalidInput(detail, "model")
    return FAMILIES[kind]
