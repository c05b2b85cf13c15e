"""Small requests, and a long one, for the tests of the service's frame."""

from tests.data import reference

BOOTSTRAP = "/v1/cds/bootstrap"
CURVE = "/v1/single-name/curve"
PRICE = "/v1/tranches/price"

QUOTES = {
    "discount": {"type": "flat", "rate": 0.03},
    "curve": {"recovery": 0.4, "quotes": [{"maturity": "5Y", "spread_bp": 80}]},
}
NAME = {
    "statics": {"type": "lbm_exp", "mu": -1, "sigma": 0.8, "lambda_j": 0.4, "eta": 0.6},
    "state": 6,
    "maturities": ["1Y", "3Y", "5Y"],
}
BATCH = {"requests": [{"id": "one", "path": BOOTSTRAP, "body": QUOTES}]}


def long_price():
    """Return a price that takes minutes. It needs a server with a high ``max_call_seconds``."""
    method = {"type": "whmc", "paths": 2_000_000, "q": 64}
    return reference("synthetic_hy")["request"] | {"method": method}


def unequal_names(count):
    """Return ``names`` whose losses all differ, which makes a loss law dear."""

    def name(number):
        curve = {"recovery": 0.4, "quotes": [{"maturity": "5Y", "spread_bp": 100 + number % 300}]}
        return {"id": f"N{number}", "weight": 1 + (0.618 * number) % 1, "curve": curve}

    return {"names": [name(number) for number in range(count)]}


def problem(response, status):
    """Return the body of a response that must be a well-formed problem with this status."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    body = response.json()
    assert set(body) == {"type", "title", "status", "code", "detail", "errors"}
    assert body["status"] == status
    return body
