"""The OpenAPI document: FastAPI's, with the keys and the errors that the gateway adds."""

from collections.abc import Mapping
from typing import Any

from service.api.access import is_public
from service.schemas.problem import MEDIA_TYPE, ProblemDetails

DESCRIPTION = """\
Prices CDS curves and index tranches in one joint Lévy model.

- A field that ends in `_bp` is in basis points. Every other rate, probability, recovery, strike \
and upfront is a decimal fraction.
- An `upfront` is clean, a fraction of the current notional, and positive when the buyer pays.
- A maturity is a tenor (`"5Y"`), a number of years or an ISO date.
- Unknown fields, repeated keys, NaN and infinities are refused.
- Errors are RFC 9457 problem details with a stable `code`. Results carry `warnings`: read them.
- `Accept: text/csv` gives a result's table.
"""

_SCHEMAS = "#/components/schemas/"
_GUARDED = {
    "401": "The service has keys, and none of them was sent.",
    "403": "The service has no keys, and the request came by another site's page or name.",
    "503": "Redis does not answer, or the service is stopping. See `Retry-After`.",
}
_WITH_INPUT = {
    "422": "The input is refused, or is more work than the limits allow.",
    "429": "The service is too busy. See `Retry-After`.",
}
_WITH_BODY = {
    "408": "The body stopped arriving.",
    "413": "The body is too large.",
    "415": "The body is compressed.",
}


def complete(document: dict[str, Any]) -> dict[str, Any]:
    """Add to FastAPI's ``document`` what it cannot know, and return it."""
    components = document.setdefault("components", {})
    problem = ProblemDetails.model_json_schema(ref_template=_SCHEMAS + "{model}")
    schemas = components.get("schemas", {}) | problem.pop("$defs") | {"ProblemDetails": problem}
    unused = ("HTTPValidationError", "ValidationError")
    components["schemas"] = {name: schemas[name] for name in sorted(schemas) if name not in unused}
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            if not is_public(path):
                operation["security"] = [{"key": []}, {}]
            responses = operation["responses"]
            own = {s: each["description"] for s, each in responses.items() if s >= "400"}
            for status, description in (own | _errors(path, operation)).items():
                content = {MEDIA_TYPE: {"schema": {"$ref": _SCHEMAS + "ProblemDetails"}}}
                responses[status] = {"description": description, "content": content}
            operation["responses"] = dict(sorted(responses.items()))
    return document


def _errors(path: str, operation: Mapping[str, Any]) -> dict[str, str]:
    if is_public(path):
        return {"503": "Not ready. `code` says why."} if path == "/readyz" else {}
    errors = dict(_GUARDED)
    if path.startswith("/v1/"):
        errors |= _WITH_INPUT
    if "requestBody" in operation:
        errors |= _WITH_BODY
    return errors
