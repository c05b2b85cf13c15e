import math

import numpy as np
import pytest

from engine.marginals.models import CramerLundberg, LbmExp, PhaseType, Subordinator
from engine.marginals.wiener_hopf import big_root


@pytest.mark.parametrize(
    "model",
    [
        LbmExp(-1, 0.8, 0.4, 0.6),
        LbmExp(0.3, 0.01, 5, 0.1),
        LbmExp(0.3, 0.5, 0, 1),
        CramerLundberg(-1, 0.4, 0.6),
        CramerLundberg(-1e-8, 0.4, 0.6),
        PhaseType(-1, 0.5, 2, (1, 0, 0), ((-3, 3, 0), (0, -3, 3), (1, 0, -3))),
    ],
)
@pytest.mark.parametrize("q", [0.1, 16.0])
def test_the_big_root_is_the_positive_root_of_the_laplace_exponent(model, q):
    driver = model.driver
    s, matrix = big_root(driver, q), np.array(driver.subgenerator)
    jump = driver.alpha @ np.linalg.solve(s * np.eye(len(matrix)) - matrix, -matrix.sum(axis=1))
    exponent = driver.sigma**2 * s**2 / 2 - driver.mu * s - driver.lambda_j * (1 - jump)
    assert s > 0
    assert exponent == pytest.approx(q, rel=1e-10)


@pytest.mark.parametrize(
    "model", [Subordinator(0.1, 0.4, 0.6), Subordinator(0, 0, 1), LbmExp(-1e-300, 1e-300, 0.4, 0.6)]
)
def test_a_driver_that_only_rises_has_no_drawdown(model):
    assert big_root(model.driver, 8.0) == math.inf
