"""What a call may use beside its request."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from engine.errors import InvalidInput
from engine.marginals.tables import RootCache
from service.limits import Limits


def _no_calibrations(job_id: str) -> Mapping[str, Any]:
    raise InvalidInput("no calibrations are stored here", "calibration", code="unknown_calibration")


@dataclass(frozen=True)
class Context:
    """The caches, limits and stored calibrations of one caller."""

    roots: RootCache = field(default_factory=RootCache)
    limits: Limits = field(default_factory=Limits)
    #: Gives the JSON result of one of the caller's finished calibration jobs, or refuses the id.
    calibration: Callable[[str], Mapping[str, Any]] = _no_calibrations
    #: Whether this is an item of a batch, which may take longer than a call.
    in_batch: bool = False

    @property
    def max_seconds(self) -> int:
        """The most estimated work that a call may do."""
        return self.limits.max_item_seconds if self.in_batch else self.limits.max_call_seconds
