"""Root tables in Redis, shared by all processes. Pricing never depends on them being there."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from redis import RedisError

from service.storage.connection import connect_cache

_log = logging.getLogger(__name__)

_PREFIX = b"elastic-credit:roots:"
_LEDGER = [_PREFIX + b"order", _PREFIX + b"bytes"]
_TABLE = _PREFIX + b"table:"
_WEEK = 7 * 86_400

# Redis's own eviction could take a job, so the cache bounds itself: a list holds the size and key
# of each write, and the oldest go first. A table that has expired or was written again still
# counts until its turn, which errs on the small side. 200 bytes cover Redis's own bookkeeping.
_PUT = """
local order, total, seconds, limit = KEYS[1], KEYS[2], ARGV[1], tonumber(ARGV[2])
local used = tonumber(redis.call('GET', total) or 0)
for i = 3, #KEYS do
    local size = #ARGV[i] + 2 * #KEYS[i] + 200
    redis.call('SET', KEYS[i], ARGV[i], 'EX', seconds)
    redis.call('RPUSH', order, size .. ' ' .. KEYS[i])
    used = used + size
end
while used > limit do
    local oldest = redis.call('LPOP', order)
    if not oldest then used = 0 break end
    local space = string.find(oldest, ' ', 1, true)
    redis.call('DEL', string.sub(oldest, space + 1))
    used = used - tonumber(string.sub(oldest, 1, space - 1))
end
redis.call('SET', total, string.format('%d', used), 'EX', seconds)
redis.call('EXPIRE', order, seconds)
"""


class RedisRootStore:
    """A ``RootStore`` that is bounded in size and age, and stands aside while Redis is unwell.

    After a failure it answers "missing" without asking for ``pause`` seconds, so a Redis that
    hangs costs one caller one ``timeout`` in each pause.
    """

    def __init__(
        self,
        url: str,
        *,
        max_bytes: int = 256 << 20,
        ttl_seconds: int = _WEEK,
        timeout: float = 0.5,
        pause: float = 5.0,
    ) -> None:
        self._redis = connect_cache(url, timeout=timeout)
        self._bounds = (ttl_seconds, max_bytes)
        self._pause = pause
        self._retry_at: float | None = None

    def get_many(self, keys: Sequence[bytes]) -> list[bytes | None]:
        """Return the value of each key, or None, in one round trip."""
        found = self._attempt(self._redis.mget, [_TABLE + key for key in keys]) if keys else None
        return found or [None] * len(keys)

    def put_many(self, values: Mapping[bytes, bytes]) -> None:
        """Store the values, in one round trip."""
        if values:
            keys = _LEDGER + [_TABLE + key for key in values]
            self._attempt(self._redis.eval, _PUT, len(keys), *keys, *self._bounds, *values.values())

    def _attempt(self, command: Callable[..., Any], *arguments: Any) -> Any:
        if (retry_at := self._retry_at) is not None:
            if time.monotonic() < retry_at:
                return None
            self._retry_at = time.monotonic() + self._pause  # the other threads do not try too
        try:
            reply = command(*arguments)
        except (RedisError, OSError) as error:
            if retry_at is None:
                _log.warning("root tables are not shared while Redis fails: %s", error)
            self._retry_at = time.monotonic() + self._pause
            return None
        self._retry_at = None
        return reply
