import re

import numpy as np
import pytest

from engine.errors import InvalidInput, NoSolution
from engine.tranches.implied_skew import imply_base_correlation
from tests import boards
from tests.boards import COPULA, SKEW, board, column, price, stack


def quoted(request):
    upfronts = column(price(request)).tolist()
    pairs = zip(request["tranches"], upfronts, strict=True)
    return request | {"tranches": [tranche | {"upfront": u} for tranche, u in pairs]}


def imply(request):
    return imply_base_correlation(boards.arguments(request)[0])


def test_a_flat_skew_is_the_copula():
    flat = SKEW | {"rhos": [COPULA["rho"]] * 3}
    np.testing.assert_allclose(column(price(board(flat))), column(price(board(COPULA))), atol=1e-6)


def test_a_tranche_is_the_difference_of_two_equity_tranches():
    def equity(detach, rho):
        request = board(COPULA | {"rho": rho}, tranches=stack((0, detach)))
        return detach * column(price(request))[0]

    between = column(price(board(SKEW, tranches=stack((0.15, 0.4)))))[0]
    assert between == pytest.approx((equity(0.4, 0.42) - equity(0.15, 0.325)) / 0.25, abs=1e-6)


@pytest.mark.parametrize("unequal", [False, True])
def test_a_skew_comes_back_from_its_own_prices(unequal):
    request = board(SKEW, unequal=unequal)
    request["names"].append({"id": "GONE", "defaulted": {"recovery": 0.2}})
    implied = imply(quoted(request))
    assert implied.dependence.detachments == tuple(SKEW["detachments"])
    np.testing.assert_allclose(implied.dependence.rhos, SKEW["rhos"], atol=2e-4)
    assert implied.total_error < 2e-5
    assert implied.default_counts is None


def test_a_quote_out_of_reach_is_told_the_range():
    request = board(COPULA, tranches=[stack()[0] | {"upfront": 0.99}])
    with pytest.raises(NoSolution) as caught:
        imply(request)
    assert caught.value.path == ("tranches", 0, "upfront")
    told = map(float, re.search(r"range is (\S+) to (\S+)", caught.value.detail).groups())
    ends = [column(price(request | {"dependence": COPULA | {"rho": r}}))[0] for r in (0.999, 0)]
    assert list(told) == pytest.approx(ends, abs=2e-6)


def test_quotes_that_do_not_join_up_are_refused():
    request = quoted(board(SKEW))
    del request["tranches"][1]
    with pytest.raises(InvalidInput, match="join up"):
        imply(request)


def test_a_negative_tranche_loss_gets_a_warning():
    steep = {"type": "base_correlation", "detachments": [0.1, 0.12], "rhos": [0.1, 0.9]}
    priced = price(board(steep, tranches=stack((0, 0.1, 0.12))))
    assert priced.tranches[1].expected_loss < 0
    assert [(n.code, n.path) for n in priced.notices] == [
        ("negative_tranche_loss", ("tranches", 1))
    ]
