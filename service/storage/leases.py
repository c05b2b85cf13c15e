"""Jobs as workers see them: parts that are taken under a lease, and settled at most once.

A lease has a token. Only its holder can renew it or hand in an outcome, so a worker that was
given up for dead and then wakes cannot count a part a second time.
"""

import socket
import uuid
from dataclasses import dataclass
from typing import Any

import redis

from service.storage.job_script import WORKERS_KEY, JobScript, job_key, reaching_redis
from service.storage.records import JobRecord, Payload


class JobGone(Exception):
    """The job's inputs are gone, as they are once it has been cancelled, deleted or has failed."""


@dataclass(frozen=True)
class Lease:
    """The right to run one task of a job. Task number ``job.parts`` assembles the result."""

    job: JobRecord
    part: int
    token: str


class Leases:
    """One worker's dealings with the queue. Every method may raise ``StoreUnavailable``."""

    def __init__(self, client: redis.Redis, lease_seconds: float) -> None:
        self._script = JobScript(client)
        self._milliseconds = round(1000 * lease_seconds)
        self._worker = f"{socket.gethostname()} {uuid.uuid4().hex}"

    def claim(self, job_id: str, part: int) -> Lease | None:
        """Take a part, unless it is done, unwanted or held by another worker."""
        token = uuid.uuid4().hex
        stored = self._script("claim", id=job_id, part=part, token=token, lease=self._milliseconds)
        return None if stored is None else Lease(JobRecord.decode(stored), part, token)

    def renew(self, lease: Lease, steps: int = 0) -> bool:
        """Prolong a lease and report its progress. Return whether the part is still wanted."""
        return bool(self._script("renew", steps=steps, lease=self._milliseconds, **_held(lease)))

    def complete(self, lease: Lease, outcome: Payload) -> None:
        """Hand in what a part gave, or its error."""
        self._script("complete", outcome.encode(), **_held(lease))

    def crashed(self, lease: Lease, cause: str) -> None:
        """Report that a part's process died. It runs again, or fails after too many attempts."""
        self._script("crashed", cause=cause, **_held(lease))

    def hand_back(self, lease: Lease) -> None:
        """Return a part to the queue. This does not count as an attempt."""
        self._script("hand_back", **_held(lease))

    def sweep(self) -> None:
        """Say that this worker is alive, and take back the parts of those that are not."""
        self._script("sweep", worker=self._worker, lease=self._milliseconds)


def has_live_worker(client: redis.Redis) -> bool:
    """Return whether a worker on this host, or in this container, still counts as alive."""
    with reaching_redis():
        now: Any = client.time()
        alive: Any = client.zrangebyscore(WORKERS_KEY, 1000 * now[0] + now[1] // 1000, "+inf")
    return any(worker.decode().rpartition(" ")[0] == socket.gethostname() for worker in alive)


class JobData:
    """What the parts of one unfinished job read, a piece at a time."""

    def __init__(self, client: redis.Redis, job_id: str) -> None:
        self._redis = client
        self._id = job_id

    def input(self, name: str) -> Payload:
        """Return one of the job's inputs."""
        return self._read("inputs", name)

    def outcome(self, part: int) -> Payload:
        """Return what a finished part gave."""
        return self._read("outcomes", str(part))

    def _read(self, table: str, name: str) -> Payload:
        with reaching_redis():
            stored: Any = self._redis.hget(job_key(self._id, table), name)
            if stored is None and not self._redis.exists(job_key(self._id, "inputs")):
                raise JobGone
        if stored is None:
            raise KeyError(name)
        return Payload.decode(stored)


def _held(lease: Lease) -> dict[str, Any]:
    return {"id": lease.job.id, "part": lease.part, "token": lease.token}
