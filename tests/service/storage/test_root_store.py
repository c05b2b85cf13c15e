import os
import signal

from service.storage.connection import connect, connect_cache
from service.storage.root_store import RedisRootStore
from tests.servers import wait_until

PATIENT = 30


def test_bytes_come_back_in_order_expire_and_stay_out_of_the_jobs_database(redis_url):
    values = {b"\0 a\xff": bytes(range(256)), b"order": b"x"}
    RedisRootStore(redis_url, ttl_seconds=600, timeout=PATIENT).put_many(values)
    store = RedisRootStore(redis_url, timeout=PATIENT)
    assert store.get_many([b"order", b"none", b"\0 a\xff"]) == [b"x", None, bytes(range(256))]
    assert store.get_many([]) == []
    cache = connect_cache(redis_url, timeout=PATIENT)
    assert {0 < cache.ttl(key) <= 600 for key in cache.scan_iter()} == {True}
    assert connect(redis_url).dbsize() == 0


def test_the_oldest_tables_make_room(redis_url):
    store = RedisRootStore(redis_url, max_bytes=100_000, timeout=PATIENT)
    keys = [b"key %d" % n for n in range(500)]
    for start in range(0, 500, 50):
        store.put_many(dict.fromkeys(keys[start : start + 50], bytes(1_000)))
    kept = [key for key, value in zip(keys, store.get_many(keys), strict=True) if value]
    assert 50 < len(kept) <= 100
    assert kept == keys[-len(kept) :]


def test_a_board_is_one_command(redis_url):
    store, keys = RedisRootStore(redis_url, timeout=PATIENT), [b"%d" % n for n in range(20_000)]
    store.put_many(dict.fromkeys(keys, b"table"))
    assert store.get_many(keys) == [b"table"] * len(keys)
    counts = connect(redis_url).info("commandstats")
    assert counts["cmdstat_eval"]["calls"] == counts["cmdstat_mget"]["calls"] == 1


def test_with_no_redis_tables_are_just_missing(tmp_path):
    store = RedisRootStore(f"unix://{tmp_path}/absent", pause=0)
    store.put_many({b"a": b"x"})
    assert store.get_many([b"a", b"b"]) == [None, None]


def test_a_redis_that_hung_is_left_alone_for_a_while_and_then_used_again(redis_url):
    RedisRootStore(redis_url, timeout=PATIENT).put_many({b"a": b"x"})
    wary, eager = (RedisRootStore(redis_url, timeout=0.2, pause=pause) for pause in (600, 0.1))
    pid = connect(redis_url).info()["process_id"]
    os.kill(pid, signal.SIGSTOP)
    try:
        assert wary.get_many([b"a"]) == eager.get_many([b"a"]) == [None]
    finally:
        os.kill(pid, signal.SIGCONT)
    wait_until(lambda: eager.get_many([b"a"]) == [b"x"])
    assert wary.get_many([b"a"]) == [None]
