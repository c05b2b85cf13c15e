"""The table of calls that answer at once.

A call is a plain function from a request to a response, which knows nothing of HTTP. The API
serves each one as a route, and a batch runs the same function in a worker.
"""

import importlib
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, get_type_hints

from service.schemas.base import Wire

if TYPE_CHECKING:
    from service.calls.context import Context

_Function = TypeVar("_Function", bound=Callable[..., Wire])


@dataclass(frozen=True)
class Call:
    """One POST route. The function's docstring describes it in the OpenAPI document."""

    path: str
    function: Callable[[Any, "Context"], Wire]
    request: type[Wire]
    response: type[Wire]
    #: Working bodies by title. They are shown in the docs, and run at start to warm the kernels.
    examples: Mapping[str, Mapping[str, Any]]
    #: Whether it can take seconds, and so must not queue with the small calls.
    heavy: bool


_CALLS: dict[str, Call] = {}


def call(
    path: str, *, examples: Mapping[str, Mapping[str, Any]], heavy: bool = False
) -> Callable[[_Function], _Function]:
    """Register ``function(body, context)`` under ``path``."""

    def register(function: _Function) -> _Function:
        hints = get_type_hints(function)
        _CALLS[path] = Call(path, function, hints["body"], hints["return"], examples, heavy)
        return function

    return register


def calls() -> dict[str, Call]:
    """Return every call of the modules in this package, by path."""
    package = importlib.import_module(__package__)
    for module in pkgutil.iter_modules(package.__path__, f"{__package__}."):
        importlib.import_module(module.name)
    return dict(sorted(_CALLS.items()))
