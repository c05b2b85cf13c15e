"""Each field of each call's examples, set to an extreme, gets a result or a reasoned refusal."""

import copy
from functools import reduce
from operator import getitem

import pytest

from service.calls.registry import calls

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


@pytest.mark.parametrize("path", calls())
def test_no_extreme_breaks_or_hangs_a_call(service, path):
    broken, tried = [], 0
    for change, body in variants(calls()[path].examples):
        response = service.post(path, json=body, timeout=120)
        tried += 1
        if response.status_code not in (200, 422) or response.json().get("code") == "not_finite":
            broken.append(f"{change}: {response.json()['code']}")
    assert tried
    assert broken == []
