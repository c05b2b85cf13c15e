"""The statics and the dependence of a finished calibration, for requests that give its id."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from engine.errors import InvalidInput
from engine.marginals.driver import CommonJump
from engine.marginals.model import Model
from service.calls.context import Context
from service.schemas.statics import parse_statics


@dataclass(frozen=True)
class Calibrated:
    """What a request's ``calibration`` supplies. With no id it knows no name and no dependence."""

    job_id: str | None
    _names: Mapping[str, Mapping[str, Any]]
    #: A joint calibration's dependence as JSON, or the common jump given to a single-name one.
    dependence: Mapping[str, Any] | None
    _parsed: dict[str, Model] = field(default_factory=dict, init=False, compare=False)

    @classmethod
    def of(cls, context: Context, job_id: str | None) -> Self:
        """Read the caller's calibration, or refuse the id."""
        if job_id is None:
            return cls(None, {}, None)
        result = context.calibration(job_id)
        dependence = result.get("dependence")
        if dependence is None and (jump := result.get("common_jump")):
            dependence = {"type": "common_jump", **jump}
        return cls(job_id, {name["id"]: name for name in result.get("names", ())}, dependence)

    @property
    def common_jump(self) -> CommonJump | None:
        """The common jump that the statics were fitted beside: they mean nothing without it."""
        if self.dependence is None or self.dependence["type"] != "common_jump":
            return None
        return CommonJump(self.dependence["lambda_c"], self.dependence["gamma"])

    @property
    def ids(self) -> list[str]:
        """The names in the calibration, fitted or not."""
        return list(self._names)

    def knows(self, name_id: str) -> bool:
        """Return whether the calibration has statics for a name."""
        return self._names.get(name_id, {}).get("statics") is not None

    def statics(self, name_id: str) -> Model:
        """Return a name's statics. The path of an error starts from the name."""
        if self.knows(name_id):
            if name_id not in self._parsed:
                self._parsed[name_id] = parse_statics(self._names[name_id]["statics"]).to_engine()
            return self._parsed[name_id]
        if self.job_id is None:
            detail = f"{name_id} has no statics; give them, or the id of a calibration"
            raise InvalidInput(detail, "statics", code="missing_statics")
        if name_id not in self._names:
            cause = "does not know that name"
        elif error := self._names[name_id].get("error"):
            cause = f"could not fit that name ({error['detail']})"
        else:
            cause = "fitted none"
        detail = f"{name_id} has no statics, and calibration {self.job_id} {cause}"
        raise InvalidInput(detail, "id", code="unknown_name")
