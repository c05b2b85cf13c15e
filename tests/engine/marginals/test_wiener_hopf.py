import math

import numpy as np
import pytest

from engine.marginals.models import CramerLundberg, LbmExp, PhaseType, Subordinator
from engine.marginals.wiener_hopf import big_root, supremum_law


@pytest.mark.parametrize(
    "model",
    [
        LbmExp(-1, 0.8, 0.4, 0.6),
        LbmExp(0.3, 0.01, 5, 0.1),
        CramerLundberg(-1, 0.4, 0.6),
        CramerLundberg(-1e-8, 0.4, 0.6),
        Subordinator(0.1, 0.4, 0.6),
        Subordinator(0, 0.4, 0.6),
        PhaseType(-1, 0.5, 2, (1, 0, 0), ((-3, 3, 0), (0, -3, 3), (1, 0, -3))),
    ],
)
@pytest.mark.parametrize("q", [0.1, 16.0])
def test_the_factors_multiply_to_the_transform_of_the_driver(model, q):
    driver, s = model.driver, 0.7j
    matrix = np.array(driver.subgenerator)
    jump = driver.alpha @ np.linalg.solve(s * np.eye(len(matrix)) - matrix, -matrix.sum(axis=1))
    exponent = driver.sigma**2 * s**2 / 2 - driver.mu * s - driver.lambda_j * (1 - jump)
    coefficients, roots = supremum_law(driver, q)
    supremum = 1 - s * np.sum(coefficients / (s - roots))
    drawdown = 1 / (1 - s / big_root(driver, q))
    assert supremum * drawdown == pytest.approx(q / (q - exponent), rel=1e-12)
    assert (roots.real < 0).all()
    assert math.isinf(big_root(driver, q)) == driver.only_rises


def test_the_supremum_has_an_atom_only_without_volatility():
    driver = CramerLundberg(-2, 0.4, 0.6).driver
    assert supremum_law(driver, 8).atom == pytest.approx(8 / (2 * big_root(driver, 8)))
    assert supremum_law(LbmExp(-2, 0.1, 0.4, 0.6).driver, 8).atom == pytest.approx(0, abs=1e-14)
