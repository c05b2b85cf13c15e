"""Each field of each route's examples, set to an extreme, gets a result or a reasoned refusal."""

import copy
from functools import reduce
from operator import getitem

import pytest

from service.calls.registry import calls
from service.jobs.kind import kinds
from tests.service.samples import PRICE, problem

ROUTES = calls() | {kind.path: kind for kind in kinds().values()}
NUMBERS = (1e9, -1e9, 10**18, 1e-300, 1.7e308)
TEXTS = ("9999-12-31", "0001-01-01", "999999999Y")


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for step, inner in value.items() if isinstance(value, dict) else enumerate(value[:1]):
            yield from leaves(inner, (*path, step))
    elif not isinstance(value, bool):
        yield path, value


def variants(examples):
    seen = set()
    for body in examples.values():
        for path, value in leaves(body):
            kind = tuple(step for step in path if isinstance(step, str))[-2:]
            if kind not in seen and path[-1] != "id":
                seen.add(kind)
                for extreme in TEXTS if isinstance(value, str) else NUMBERS:
                    changed = copy.deepcopy(body)
                    reduce(getitem, path[:-1], changed)[path[-1]] = extreme
                    yield f"{path} = {extreme}", changed


@pytest.mark.parametrize("path", ROUTES)
def test_no_extreme_breaks_or_hangs_a_call(service, path):
    broken, tried = [], 0
    for change, body in variants(ROUTES[path].examples):
        response = service.post(path, json=body, timeout=120)
        tried += 1
        if response.status_code == 202:
            service.delete(response.headers["location"])
        elif response.status_code not in (200, 422) or response.json().get("code") == "not_finite":
            broken.append(f"{change}: {response.json()['code']}")
    assert tried
    assert broken == []


@pytest.mark.parametrize("route", ["price", "risk", "remark"])
@pytest.mark.parametrize(
    ("field", "members"),
    [
        ("statics", {"lambda_j": 1e9}),
        ("dependence", {"lambda_c": 1e9}),
        ("method", {"type": "conditional", "tolerance": 1e-12}),
        ("method", {"type": "conditional", "scenarios": 10**15}),
        ("method", {"type": "exact_mc", "tolerance": 1e-12}),
        ("method", {"type": "whmc", "q": 10**9}),
        ("method", {"type": "euler", "steps_per_year": 10**9}),
    ],
)
def test_endless_work_is_refused_at_its_field(service, route, field, members):
    path = PRICE.replace("price", route)
    body = next(iter(ROUTES[path].examples.values()))
    refused = service.post(path, json=body | {field: body.get(field, {}) | members})
    assert problem(refused, 422)["errors"][0]["pointer"].startswith(f"/{field}")
