"""The commands that post a file to a service: ``price``, ``calibrate`` and ``batch``."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from service.calls.parsing import read_json
from service.calls.problem import Problem
from service.cli import display
from service.cli.connecting import connected
from service.client import Client, ClientError, Job, Json
from service.files.tables import to_csv
from service.limits import Limits


def price(arguments: Namespace) -> int:
    """Price a board's tranches."""
    board = _read(arguments)
    if arguments.calibration:
        board["calibration"] = arguments.calibration
    with (
        display.waiting("Pricing (the first run compiles, which takes a while)"),
        connected(arguments, stored="calibration" in board, jobs=False) as client,
    ):
        result = client.price_tranches(board)
    _show(arguments, result, display.prices)
    return 0


def calibrate(arguments: Namespace) -> int:
    """Fit the joint model if the file has boards, and single names if not."""
    body = _read(arguments)
    with connected(arguments, stored=True, jobs=True) as client:
        start = client.calibrate_joint if "boards" in body else client.calibrate_single_name
        job = start(body)
        result = _finish(client, job)
    _show(arguments, result, display.calibration)
    display.note(f"To price with it: --calibration {job.id}")
    return int(any(name.get("error") for name in result["names"]))


def batch(arguments: Namespace) -> int:
    """Run many calls as one job."""
    body = _read(arguments)
    with connected(arguments, stored=True, jobs=True) as client:
        job = client.batch(body)
        result = _finish(client, job)
    _show(arguments, result, display.answers)
    display.note(f"The full answers are the result of job {job.id}; --json prints them.")
    return int(any(item["status"] != 200 for item in result["results"]))


def _read(arguments: Namespace) -> Json:
    data = sys.stdin.buffer.read() if arguments.file == "-" else Path(arguments.file).read_bytes()
    body = read_json(data, Limits())
    if not isinstance(body, dict):
        raise Problem(422, "invalid_input", "the file must hold one JSON object")
    for assignment in arguments.set:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise Problem(422, "invalid_input", f"--set takes FIELD=VALUE, not {assignment!r}")
        try:
            body[name] = read_json(text.encode(errors="replace"), Limits())
        except Problem as problem:
            if text.lstrip().startswith(("{", "[")):
                raise Problem(422, problem.code, f"--set {name}: {problem.detail}") from None
            body[name] = text
    return body


def _finish(client: Client, job: Job) -> Json:
    try:
        with display.progress_of(job) as report:
            return client.wait(job, progress=report)
    except KeyboardInterrupt:
        with suppress(ClientError):
            display.note(f"Job {job.id} is {client.cancel(job).status}.")
        raise


def _show(arguments: Namespace, result: Json, as_table: Callable[[Json], None]) -> None:
    if arguments.json:
        print(json.dumps(result, indent=2))
    elif arguments.csv:
        sys.stdout.buffer.write(to_csv(result).encode())
    else:
        as_table(result)
    sys.stdout.flush()
    for warning in result.get("warnings", ()):
        display.note(f"warning: {warning['detail']}")
