"""The cache of root tables."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Protocol


class RootStore(Protocol):
    """Shared storage for root tables. It never raises: what cannot be read is just missing."""

    def get_many(self, keys: Sequence[bytes]) -> list[bytes | None]:
        """Return the value of each key, or None, in one round trip."""

    def put_many(self, values: Mapping[bytes, bytes]) -> None:
        """Store the values, in one round trip."""


class RootCache:
    """Root tables by statics and time: in the process, then in a shared store."""

    def __init__(self, store: RootStore | None = None) -> None:
        self._store = store
        #: How many tables came from ``"memory"``, from the ``"store"`` and were ``"computed"``.
        self.counts: Counter[str] = Counter()
