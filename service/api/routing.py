"""Routes that read their own JSON body, and are documented as if FastAPI read it."""

import inspect
from collections.abc import Callable, Coroutine, Mapping
from typing import Annotated, Any, TypeAlias

from fastapi import APIRouter, Body
from fastapi.openapi.models import Example
from fastapi.routing import APIRoute
from starlette.requests import Request
from starlette.responses import Response

from service.schemas.base import Wire

Handler: TypeAlias = Callable[[Request], Coroutine[Any, Any, Response]]

#: For the ``responses`` of a route that answers through ``reply``.
CSV_RESPONSE: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}
#: For the ``parameters`` in the ``openapi_extra`` of such a route.
TABLE_PARAMETER = {
    "name": "table",
    "in": "query",
    "description": "With `Accept: text/csv`, the list to give instead of the result's main one.",
    "schema": {"type": "string"},
}


class _OwnBody(APIRoute):
    def get_route_handler(self) -> Handler:
        return self.endpoint.handler  # type: ignore[attr-defined]


def add_post(
    router: APIRouter,
    path: str,
    handler: Handler,
    *,
    request: type[Wire],
    response: type[Wire],
    examples: Mapping[str, Mapping[str, Any]],
    description: str,
    **options: Any,
) -> None:
    """Serve ``handler(request)`` at ``path``. ``options`` are those of ``add_api_route``.

    FastAPI would parse the body on the event loop, with no limit on it and in its own words. So
    it sees only a stand-in with the documented signature.
    """

    def documented(body: Any) -> None:
        raise NotImplementedError

    shown = {title: Example(summary=title, value=body) for title, body in examples.items()}
    documented.__annotations__["body"] = Annotated[request, Body(openapi_examples=shown)]
    documented.handler = handler  # type: ignore[attr-defined]
    name = path.removeprefix("/v1/")
    summary, _, rest = inspect.cleandoc(description).partition("\n\n")
    defaults: dict[str, Any] = {
        "operation_id": name.replace("/", "_").replace("-", "_"),
        "tags": [name.partition("/")[0]],
        "summary": " ".join(summary.split()).removesuffix("."),
        "description": rest or summary,
    }
    router.add_api_route(
        path,
        documented,
        methods=["POST"],
        response_model=response,
        route_class_override=_OwnBody,
        **defaults | options,
    )
