"""The settings: flags win over ``ELASTIC_CREDIT_*`` variables, and those over the defaults."""

import ipaddress
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from engine.runtime.threads import available_cores
from service.limits import Limits

#: The team of every caller when no keys are set.
DEFAULT_TEAM = "default"

_PREFIX = "ELASTIC_CREDIT_"
_TEAM = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")
_KEY = re.compile(r"[!-~]+")


class SettingsError(ValueError):
    """A setting cannot be used. The message names it, and never holds a key or a password."""


def _default_data_dir() -> Path:
    shared = os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")  # noqa: PTH111
    return Path(shared) / "elastic-credit"


@dataclass(frozen=True)
class Settings:
    """All that a process of the service needs to know. It pickles, for child processes."""

    host: str = "127.0.0.1"
    #: Zero takes any free port.
    port: int = 8000
    #: Where the embedded Redis keeps its files.
    data_dir: Path = field(default_factory=_default_data_dir)
    #: None asks ``serve`` to start an embedded Redis, whose address it then puts here.
    redis_url: str | None = field(default=None, repr=False)
    #: Worker processes for jobs.
    workers: int = field(default_factory=lambda: min(available_cores(), 8))
    #: Threads that one computation uses.
    threads: int = field(default_factory=available_cores)
    #: The team of each key. With no keys, every caller is of ``DEFAULT_TEAM``.
    api_keys: Mapping[str, str] = field(default_factory=dict, repr=False)
    #: Whether the service may listen beyond loopback although it has no keys.
    allow_no_keys: bool = False
    #: The address that a container's port is published on. It, not ``host``, then says who gets in.
    published_on: str | None = None
    #: Host names, beside those of loopback, that a service without keys answers to.
    allowed_hosts: tuple[str, ...] = ()
    limits: Limits = field(default_factory=Limits)
    #: Unfinished jobs past which a new one gets 429.
    max_queued_jobs: int = 1_000
    #: Calls that may wait for a thread, in each of the two lanes, before a new one gets 429.
    max_queued_calls: int = 64
    #: How long a finished job is kept. Calibrations stay until they are deleted.
    retention_days: float = 7.0
    #: The silence after which a worker is taken for dead, and its task is given to another.
    heartbeat_seconds: float = 15.0
    #: How long calls under way may take to finish after SIGTERM.
    drain_seconds: float = 25.0
    #: The most that root tables may take up in Redis.
    root_cache_bytes: int = 256 << 20
    log_level: str = "info"

    @classmethod
    def load(cls, environ: Mapping[str, str] = os.environ, **flags: Any) -> Self:
        """Read and check the settings. A flag that is None, or a blank variable, is not set."""

        def read(name: str, parse: Callable[[str], Any]) -> dict[str, Any]:
            source, text = "--" + name.replace("_", "-"), flags.get(name)
            if text is None:
                source = _PREFIX + name.upper()
                text = environ.get(source, "").strip()
                if not text:
                    return {}
            try:
                return {name: parse(str(text))}
            except ValueError as error:
                raise SettingsError(f"{source} {error}") from None

        values: dict[str, Any] = {}
        for name, parse in _PARSERS.items():
            values |= read(name, parse)
        limits: dict[str, Any] = {}
        for limit in fields(Limits):
            limits |= read(limit.name, _between(int, 1, 1 << 40))
        return cls(**values, limits=Limits(**limits))

    def check_exposure(self) -> None:
        """Refuse to let other machines in without keys, unless that was asked for."""
        if is_loopback(self.published_on or self.host) or self.api_keys or self.allow_no_keys:
            return
        cause = f"--host {self.host}"
        if self.published_on:
            cause = f"{_PREFIX}PUBLISHED_ON={self.published_on}"
        raise SettingsError(
            f"{cause} would let other machines in without a key. Set "
            f"{_PREFIX}API_KEYS=team:key, or pass --allow-no-keys if the network is trusted"
        )


def is_loopback(host: str) -> bool:
    """Return whether ``host`` certainly names this machine's loopback interface."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _between(kind: Callable[[str], float], low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if low <= (value := kind(text)) <= high:
                return value
        except ValueError:
            pass
        what = "a whole number" if kind is int else "a number"
        raise ValueError(f"must be {what} from {low:,} to {high:,}, not {text!r}")

    return parse


def _one_of(**choices: Any) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        if text.lower() not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}, not {text!r}")
        return choices[text.lower()]

    return parse


def _host(text: str) -> str:
    if not re.fullmatch(r"[\w.:%-]+", host := text.strip("[]")):
        raise ValueError(f"must be a host name or an address, not {text!r}")
    return host


def _redis_url(text: str) -> str:
    try:
        parts = urlsplit(text)
        usable = parts.path if parts.scheme == "unix" else parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not (usable and text.startswith(("redis://", "rediss://", "unix://"))):
        raise ValueError("must look like redis://host:6379/0, rediss://… or unix:///path")
    return text


def _api_keys(text: str) -> dict[str, str]:
    teams: dict[str, str] = {}
    for number, entry in enumerate(text.split(","), 1):
        team, _, key = (part.strip() for part in entry.partition(":"))
        if not (_TEAM.fullmatch(team) and _KEY.fullmatch(key)):
            raise ValueError(
                f"must be team:key,team:key, and entry {number} is not. A team is up to 64 "
                "letters, digits and ._-; a key is printable ASCII without spaces or commas"
            )
        if teams.setdefault(key, team) != team:
            raise ValueError(f"gives the key of entry {number} to two teams")
    return teams


_PARSERS: dict[str, Callable[[str], Any]] = {
    "host": _host,
    "port": _between(int, 0, 65_535),
    "data_dir": lambda text: Path(text).expanduser().absolute(),
    "redis_url": _redis_url,
    "workers": _between(int, 0, 256),
    "threads": _between(int, 1, 1_024),
    "api_keys": _api_keys,
    "allow_no_keys": _one_of(true=True, false=False, **{"1": True, "0": False}),
    "published_on": _host,
    "allowed_hosts": lambda text: tuple(_host(part.strip()).lower() for part in text.split(",")),
    "max_queued_jobs": _between(int, 1, 1_000_000),
    "max_queued_calls": _between(int, 0, 10_000),
    "retention_days": _between(float, 1e-05, 36_500),
    "heartbeat_seconds": _between(float, 0.5, 3_600),
    "drain_seconds": _between(float, 0, 3_600),
    "root_cache_bytes": _between(int, 0, 1 << 40),
    "log_level": _one_of(debug="debug", info="info", warning="warning", error="error"),
}
