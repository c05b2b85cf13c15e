import threading

import pytest

from engine.errors import Cancelled
from engine.runtime.threads import available_cores, parallel_map, stop_when, use_threads


def test_results_keep_their_order_in_nested_calls():
    with use_threads(2):
        rows = parallel_map(lambda i: parallel_map(lambda j: i * j, range(5)), range(20))
    assert rows == [[i * j for j in range(5)] for i in range(20)]


def test_two_threads_really_work_at_once():
    meeting = threading.Barrier(2, timeout=30)
    with use_threads(2):
        assert sorted(parallel_map(lambda _: meeting.wait(), range(2))) == [0, 1]


def test_the_first_items_error_is_raised():
    def fail(index):
        raise ValueError(str(index))

    with use_threads(2), pytest.raises(ValueError, match=r"^0$"):
        parallel_map(fail, range(9))


def test_work_stops_once_it_is_not_wanted():
    done = []
    with use_threads(2), stop_when(lambda: len(done) >= 3), pytest.raises(Cancelled):
        parallel_map(done.append, range(1000))
    assert len(done) <= 4


@pytest.mark.parametrize(
    "files",
    [
        {"cpu.max": "50000 100000\n"},
        {"cpu/cpu.cfs_quota_us": "100000\n", "cpu/cpu.cfs_period_us": "100000\n"},
    ],
)
def test_cores_follow_a_containers_limit(tmp_path, files):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert available_cores(tmp_path) == 1


def test_no_limit_means_every_core(tmp_path):
    (tmp_path / "cpu.max").write_text("max 100000\n")
    assert available_cores(tmp_path) == available_cores(tmp_path / "absent")
