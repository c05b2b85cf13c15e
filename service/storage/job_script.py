"""The link to ``jobs.lua``, which makes every change to a job, and the names of its keys."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from typing import Any

import redis

#: Dramatiq's namespace and queue.
NAMESPACE = "elastic-credit:dramatiq"
QUEUE = "parts"
QUEUE_KEY = f"{NAMESPACE}:{QUEUE}"
WORKERS_KEY = "elastic-credit:workers"

_SOURCE = (resources.files(__package__) / "jobs.lua").read_text(encoding="utf-8")


class StoreUnavailable(Exception):
    """Redis does not answer, or refuses to write."""


@contextmanager
def reaching_redis() -> Iterator[None]:
    """Raise ``StoreUnavailable`` for any failure of Redis inside."""
    try:
        yield
    except redis.RedisError as error:
        raise StoreUnavailable(f"{type(error).__name__}: {error}") from error


def job_key(job_id: str, *rest: str) -> str:
    """Return the key of a job's record, or of something that belongs to it."""
    return ":".join(("elastic-credit:job", job_id, *rest))


class JobScript:
    """Runs the script's commands."""

    def __init__(self, client: redis.Redis) -> None:
        self._script = client.register_script(_SOURCE)

    def __call__(self, command: str, payload: bytes = b"", /, **arguments: Any) -> Any:
        """Run one command. Arguments that are None are left out."""
        given = {name: value for name, value in arguments.items() if value is not None}
        with reaching_redis():
            return self._script([QUEUE_KEY], [command, json.dumps(given), payload])
