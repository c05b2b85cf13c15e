"""Who may call: a key says which team; with no keys, only this machine's own users and page."""

import hashlib
import hmac
import ipaddress
from collections.abc import Mapping
from functools import lru_cache

from service.calls.problem import Problem
from service.settings import DEFAULT_TEAM, Settings

_PUBLIC = frozenset({"/", "/healthz", "/readyz", "/docs", "/openapi.json", "/favicon.ico"})
_PUBLIC_FOLDERS = ("/static/", "/desk/")


def is_public(path: str) -> bool:
    """Return whether a path is a probe or a static page, which anyone may read."""
    return path in _PUBLIC or path.startswith(_PUBLIC_FOLDERS)


class Access:
    """Finds the team of a request, or refuses it."""

    def __init__(self, settings: Settings) -> None:
        self._teams = [(_digest(key.encode()), team) for key, team in settings.api_keys.items()]
        self._hosts = {"localhost", *settings.allowed_hosts}
        self._open = settings.allow_no_keys
        if self._open:
            self._hosts.add(settings.host.lower())

    def team(self, headers: Mapping[bytes, bytes]) -> str:
        """Return the team of a request with these headers, whose names are in lower case."""
        if self._teams:
            # A browser never adds a bearer key by itself, so another site's page has none.
            return self._team_of_key(headers.get(b"authorization", b""))
        host = headers.get(b"host", b"localhost").decode("latin-1").lower()
        self._check_host(host)
        _check_site(headers, host)
        return DEFAULT_TEAM

    def _team_of_key(self, authorization: bytes) -> str:
        scheme, _, key = authorization.partition(b" ")
        if scheme.lower() != b"bearer":
            raise _unauthorized("send a key as the header Authorization: Bearer <key>")
        # Digests have one length, and all are compared, so the time taken tells nothing.
        given = _digest(key.strip())
        matches = [team for digest, team in self._teams if hmac.compare_digest(digest, given)]
        if not matches:
            raise _unauthorized("this key is not one of the service's")
        return matches[0]

    def _check_host(self, host: str) -> None:
        """Another site can point its own name at this machine, but not an address or localhost.

        An address beyond loopback shows that the port is forwarded, perhaps by mistake.
        """
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if name not in self._hosts and not _is_address(name, anywhere=self._open):
            detail = (
                f"a service without keys does not answer to the name {name[:100]!r}; add the "
                "name to ELASTIC_CREDIT_ALLOWED_HOSTS, or set ELASTIC_CREDIT_API_KEYS"
            )
            raise Problem(403, "host_not_allowed", detail)


def _check_site(headers: Mapping[bytes, bytes], host: str) -> None:
    """Browsers say where a request comes from, old ones only in ``Origin``; programs do not."""
    if (site := headers.get(b"sec-fetch-site")) is not None:
        own = site in (b"same-origin", b"none")
    elif (origin := headers.get(b"origin")) is not None:
        own = origin.decode("latin-1").lower() in (f"http://{host}", f"https://{host}")
    else:
        own = True
    if not own:
        raise Problem(403, "cross_site", "another site's page may not call this service")


@lru_cache(maxsize=16)
def _is_address(name: str, *, anywhere: bool) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback or anywhere
    except ValueError:
        return False


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()


def _unauthorized(detail: str) -> Problem:
    return Problem(401, "unauthorized", detail, headers={"WWW-Authenticate": "Bearer"})
