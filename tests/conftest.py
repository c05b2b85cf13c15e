"""Fixtures on a real Redis and a real service."""

import pytest

from service.storage.embedded import embedded_redis


@pytest.fixture
def redis_url(tmp_path_factory):
    """The URL of an empty Valkey server of this test's own."""
    with embedded_redis(tmp_path_factory.mktemp("redis")) as url:
        yield url
