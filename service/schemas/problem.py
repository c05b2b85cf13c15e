"""The body of every error: RFC 9457 problem details."""

from service.schemas.base import Wire

MEDIA_TYPE = "application/problem+json"


class Fault(Wire):
    """One thing that is wrong with a request."""

    pointer: str
    """Its place in the body, as a JSON pointer. It is empty for the request as a whole."""
    detail: str
    """The cause, for people."""


class ProblemDetails(Wire):
    """Why a request was refused."""

    type: str
    """Always `about:blank`: `code` tells problems apart."""
    title: str
    """The name of the HTTP status."""
    status: int
    code: str
    """Stable, for programs."""
    detail: str
    """The cause, for people. With several faults, the first of them."""
    errors: list[Fault]
    """Each fault, up to fifty."""
