"""Single-name calibration through the whole service: from the POST to the downloaded result."""

import datetime
import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Bench, duration
from tests.servers import Server, wait_until

_TENORS = {"6M": 0.5, "1Y": 1, "2Y": 2, "3Y": 3, "4Y": 4, "5Y": 5, "7Y": 7, "10Y": 10}
_NAMES, _DATES = 100, 63
_GIGABYTE = 1e9


def run(bench: Bench) -> None:
    """Time a quarter of a book on two workers and on one, and then ten times the dates."""
    names = 8 if bench.quick else _NAMES
    few = names // 4
    with _service(workers=2) as server:
        on_two = _seconds(server, _request(names, _DATES))
        short = _seconds(server, _request(few, _DATES))
        long = _seconds(server, _request(few, 10 * _DATES))
        peak = _peak_bytes(server)
    with _service(workers=1) as server:
        on_one = _seconds(server, _request(names, _DATES))
    whole = on_two * _NAMES / names
    runs = whole / bench.baseline_seconds()
    bench.record(
        f"`lbm_exp` fit of {_NAMES} names × {_DATES} dates, two workers",
        f"{runs:.3g} baseline runs ({duration(whole)})",
        "≤ 5",
        runs <= 5,
    )
    bench.speedup("Two workers against one, a thread each", on_two, against=on_one, target=1.7)
    bench.record(
        f"Ten times the dates, {few} names",
        f"{long / short:.3g}× the time ({duration(long)} against {duration(short)})",
        "≤ 12×",
        long <= 12 * short,
    )
    if peak is not None:
        bench.record("Peak memory of a worker", f"{peak / 1e6:.0f} MB", "< 1 GB", peak < _GIGABYTE)


@contextmanager
def _service(workers: int) -> Iterator[Server]:
    """Give a server whose workers have all loaded their kernels."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder), workers=workers, threads=1) as server,
    ):
        wait_until(lambda: server.metric("elastic_credit_workers") == workers)
        _seconds(server, _request(2 * workers, 5))
        yield server


def _request(names: int, dates: int) -> bytes:
    """Return synthetic panels that no model fits exactly: levels and slopes wander, with noise."""
    days = np.busday_offset(datetime.date(2021, 1, 4), np.arange(dates))
    years = np.array(list(_TENORS.values()))
    entries = []
    for name in range(names):
        random = np.random.default_rng(name)
        level, steepness = 120 * np.exp(0.8 * random.normal()), random.uniform(0.5, 0.85)
        panel = []
        for day in days:
            walk, tilt, *noise = random.normal(size=2 + years.size)
            level *= np.exp(0.015 * walk)
            steepness = min(0.9, max(0.3, steepness + 0.003 * tilt))
            shape = 1.15 * (1 - steepness * np.exp(-years / 3))
            spreads = (level * shape * np.exp(0.005 * np.array(noise))).round(3).tolist()
            quotes = [
                {"maturity": m, "spread_bp": s} for m, s in zip(_TENORS, spreads, strict=True)
            ]
            panel.append({"date": str(day), "curve": {"recovery": 0.4, "quotes": quotes}})
        entries.append({"id": f"Synthetic {name}", "panel": panel})
    body = {"model": "lbm_exp", "names": entries, "discount": {"type": "flat", "rate": 0.03}}
    return json.dumps(body).encode()


def _seconds(server: Server, body: bytes) -> float:
    client, started = server.client, time.perf_counter()
    accepted = client.post("/v1/calibrations/single-name", content=body).raise_for_status()
    address = accepted.headers["Location"]
    while not client.get(address, params={"wait": 60}).raise_for_status().json()["finished_at"]:
        pass
    response = client.get(f"{address}/result").raise_for_status()
    seconds = time.perf_counter() - started
    fits: list[dict[str, Any]] = response.json()["names"]
    if amiss := [fit["id"] for fit in fits if "error" in fit or fit["skipped"]]:
        raise RuntimeError(f"the timing would flatter: {amiss} were not fitted on every date")
    return seconds


def _peak_bytes(server: Server) -> int | None:
    """Return the largest sum of a worker's peak and its numerics', where the system records it."""
    peaks = []
    for worker in server.descendants():
        if "service.jobs.worker" in worker.cmdline():
            files = [Path(f"/proc/{each.pid}/status") for each in (worker, *worker.children())]
            if not all(file.exists() for file in files):
                return None
            kilobytes = [file.read_text().partition("VmHWM:")[2].split()[0] for file in files]
            peaks.append(1024 * sum(map(int, kilobytes)))
    return max(peaks)
