"""Fixtures on a real Redis and a real service."""

import signal
from contextlib import ExitStack

import pytest

from service.storage.embedded import embedded_redis
from tests.servers import Server

# A shell starts background commands deaf to Ctrl-C, and the tests' children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def redis_url(tmp_path_factory):
    """The URL of an empty Valkey server of this test's own."""
    with embedded_redis(tmp_path_factory.mktemp("redis")) as url:
        yield url


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """The session's ``Server``, with default settings and no workers."""
    with Server(tmp_path_factory.mktemp("server")) as started:
        yield started


@pytest.fixture(scope="session")
def service(server):
    """An ``httpx.Client`` on the session's server. Its jobs stay queued."""
    return server.client


@pytest.fixture(scope="session")
def service_with_workers(tmp_path_factory):
    """An ``httpx.Client`` on a second server, which has two workers."""
    with Server(tmp_path_factory.mktemp("server"), workers=2, ready=False) as started:
        yield started.client


@pytest.fixture
def start_server(tmp_path_factory):
    """Gives ``start(*flags, ready=True, **settings)``, whose ``Server``s end with the test."""
    with ExitStack() as stack:

        def start(*flags, **settings):
            folder = tmp_path_factory.mktemp("server")
            return stack.enter_context(Server(folder, *flags, **settings))

        yield start
