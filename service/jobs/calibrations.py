"""Finished calibrations, for the requests that name one by its job id."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

from engine.errors import InvalidInput
from service.jobs.kind import from_json
from service.storage.jobs import JobStore
from service.storage.records import JobRecord, LaterFormat

_KEPT = 8


class Calibrations:
    """Gives each team its own calibrations, and keeps the last few parsed.

    The job's record is read every time, so a deleted calibration is gone at once, everywhere.
    """

    def __init__(self, store: JobStore) -> None:
        self._store = store
        self._parsed: OrderedDict[str, Mapping[str, Any]] = OrderedDict()
        self._lock = threading.Lock()

    def of(self, team: str) -> Callable[[str], Mapping[str, Any]]:
        """Return the ``Context.calibration`` of a team. It may raise ``StoreUnavailable``."""

        def load(job_id: str) -> Mapping[str, Any]:
            try:
                return self._result(self._finished(team, job_id))
            except LaterFormat as error:
                raise InvalidInput(str(error), "calibration", code="later_format") from error

        return load

    def _finished(self, team: str, job_id: str) -> JobRecord:
        job = self._store.get(team, job_id)
        if job is None:
            raise _unknown(f"there is no calibration with the id {job_id[:64]!r}")
        if not job.calibration:
            raise _unknown(f"job {job.id} is of the kind {job.kind}, which is not a calibration")
        if job.status != "succeeded":
            detail = f"calibration {job.id} has no result: its status is {job.status}"
            raise InvalidInput(detail, "calibration", code="calibration_not_ready")
        return job

    def _result(self, job: JobRecord) -> Mapping[str, Any]:
        with self._lock:
            result = self._parsed.pop(job.id, None)
        if result is None:
            text = self._store.result(job)
            if text is None:
                raise _unknown(f"calibration {job.id} has just been deleted")
            result = from_json(text)
            for name in result.get("names", ()):
                name.pop("states", None)  # nearly all of the bytes, and no request reads them
                name.pop("skipped", None)
        with self._lock:
            self._parsed[job.id] = result
            while len(self._parsed) > _KEPT:
                self._parsed.popitem(last=False)
        return result


def _unknown(detail: str) -> InvalidInput:
    return InvalidInput(detail, "calibration", code="unknown_calibration")
