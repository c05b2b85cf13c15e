"""A warm ``single-name/curve`` against an empty FastAPI route, each on its own uvicorn."""

import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.client import HTTPConnection

from benchmarks.harness import ROOT, Bench, duration

_PATH = "/v1/single-name/curve"
_BODY = {
    "statics": {"type": "lbm_exp", "mu": -1, "sigma": 0.8, "lambda_j": 0.4, "eta": 0.6},
    "state": 6,
    "maturities": ["1Y", "3Y", "5Y", "7Y", "10Y"],
}
# The route is a plain `def`, as one that computes must be, to stay off the event loop.
_EMPTY = f"""
import fastapi, socket, uvicorn
app = fastapi.FastAPI()
app.post({_PATH!r})(lambda: {{}})
listener = socket.create_server(("127.0.0.1", 0))
print("Ready: http://127.0.0.1:%d" % listener.getsockname()[1], flush=True)
uvicorn.Server(uvicorn.Config(app, log_level="error")).run([listener])
"""


def run(bench: Bench) -> None:
    """Compare median latencies on kept-alive connections, taking turns so that noise is shared."""
    with tempfile.TemporaryDirectory() as folder:
        serve = ["-m", "service.cli", "serve", "--host=127.0.0.1", "--port=0", "--workers=0"]
        with _serving(*serve, f"--data-dir={folder}") as ours, _serving("-c", _EMPTY) as empty:
            pairs = [(ours(), empty()) for _ in range(500 if bench.quick else 5_000)][100:]
    curve, floor = map(statistics.median, zip(*pairs, strict=True))
    bench.record(
        "Warm `single-name/curve` over HTTP, against an empty FastAPI route",
        f"{curve / floor:.2f}× the latency ({duration(curve)} against {duration(floor)})",
        "≤ 2×",
        curve <= 2 * floor,
    )


@contextmanager
def _serving(*arguments: str) -> Iterator[Callable[[], float]]:
    """Start a server, and give a function that times one request to it."""
    body = json.dumps(_BODY).encode()
    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=ROOT,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    ) as process:
        try:
            ready = next(line for line in process.stdout or () if line.startswith("Ready"))
            connection = HTTPConnection(re.findall(r"http://([\d.:]+)", ready)[0])

            def timed() -> float:
                start = time.perf_counter()
                connection.request("POST", _PATH, body)
                response = connection.getresponse()
                text = response.read()
                if response.status != 200:
                    raise RuntimeError(text.decode())
                return time.perf_counter() - start

            yield timed
        finally:
            process.terminate()
