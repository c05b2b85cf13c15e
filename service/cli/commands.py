"""The command line's grammar, and how its errors are told."""

import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence

from service.cli import operate
from service.settings import SettingsError
from service.storage.embedded import EmbeddedRedisError

_ENVIRONMENT = (
    "Each flag can also be a variable, such as ELASTIC_CREDIT_REDIS_URL. Keys "
    "(ELASTIC_CREDIT_API_KEYS=team:key,team:key) and limits are set only by variables."
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 on success, 1 on a refusal or failure, and 2 on misuse."""
    for library in ("OPENBLAS", "OMP", "MKL"):  # before numpy loads and starts their threads
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    arguments = _parser().parse_args(argv)
    try:
        return arguments.run(arguments)
    except (SettingsError, EmbeddedRedisError, OSError) as error:
        print(f"elastic-credit: {error}", file=sys.stderr)
        return 2 if isinstance(error, SettingsError) else 1
    except KeyboardInterrupt:
        return 130


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="elastic-credit", description="Prices CDS curves and index tranches."
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Callable[[Namespace], int], summary: str, epilog: str = "") -> ArgumentParser:
        sub = commands.add_parser(run.__name__, help=summary, description=summary, epilog=epilog)
        sub.set_defaults(run=run)
        return sub

    serve = command(operate.serve, "run the service", _ENVIRONMENT)
    serve.add_argument("--host", help="the address to listen on (127.0.0.1)")
    serve.add_argument("--port", help="the port; 0 takes any free one (8000)")
    serve.add_argument("--data-dir", help="for the embedded Redis (~/.local/share/elastic-credit)")
    serve.add_argument("--workers", help="processes for jobs (one a core, up to 8)")
    serve.add_argument(
        "--allow-no-keys",
        action="store_const",
        const=True,
        help="listen beyond loopback although no keys are set",
    )
    serve.add_argument("--allowed-hosts", help="more names to answer to when no keys are set")
    worker = command(operate.worker, "add a worker for jobs, from any machine", _ENVIRONMENT)
    for sub in (serve, worker):
        sub.add_argument("--redis-url", help="a Redis of your own, such as redis://host:6379/0")
        sub.add_argument("--threads", help="threads for one computation (all cores)")
        sub.add_argument("--log-level", help="debug, info, warning or error (info)")

    command(operate.warm, "compile the kernels ahead of the first start")
    openapi = command(operate.openapi, "print the OpenAPI document")
    openapi.add_argument("output", nargs="?", help="a file to write it to instead")
    return parser
