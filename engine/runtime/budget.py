"""A limit on work whose amount shows only step by step, as in a search or a refined quadrature.

Each step is charged its estimate before it runs. No clock is read, so a request is refused always
or never.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from engine.errors import TooMuchWork


@dataclass(slots=True)
class _Budget:
    limit: float
    spent: float = 0.0


_budget: ContextVar[_Budget | None] = ContextVar("budget", default=None)
_lock = threading.Lock()


@contextmanager
def work_limit(seconds: float) -> Iterator[None]:
    """Let the steps inside ``spend`` that many seconds of one core in all."""
    token = _budget.set(_Budget(seconds))
    try:
        yield
    finally:
        _budget.reset(token)


def foresee(seconds: float) -> None:
    """Refuse now if steps that are sure to come will not fit."""
    budget = _budget.get()
    if budget is not None and budget.spent + seconds > budget.limit:
        detail = (
            f"this would take more than the limit of {budget.limit:,.0f} s of one core; send "
            "fewer names, or send it to /v1/batches, whose items may take longer"
        )
        raise TooMuchWork(detail, "names")


def spend(seconds: float) -> None:
    """Charge a step that is about to run, or refuse it."""
    if (budget := _budget.get()) is not None:
        with _lock:
            foresee(seconds)
            budget.spent += seconds
