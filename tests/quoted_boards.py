"""Synthetic boards whose quotes come from a known dependence."""

from tests.boards import JUMP, board, price


def quoted(dependence=JUMP, count=12, **fields):
    """Return a board, without its dependence, that is quoted at that dependence's own prices."""
    request = board(dependence, count, **fields)
    priced = price(request | {"seed": 99}).tranches
    pairs = zip(request["tranches"], priced, strict=True)
    request["tranches"] = [tranche | {"upfront": each.upfront} for tranche, each in pairs]
    del request["dependence"]
    return request


def with_tranche(request, index, **fields):
    """Return a board with one tranche changed."""
    tranches = [
        each | fields if at == index else each for at, each in enumerate(request["tranches"])
    ]
    return request | {"tranches": tranches}


def numbers(dependence):
    """Return a dependence, or statics, without the type."""
    return {key: value for key, value in dependence.items() if key != "type"}


def upfronts(result):
    return [tranche["upfront"] for tranche in result["tranches"]]


def codes(result):
    return [warning["code"] for warning in result["warnings"]]
