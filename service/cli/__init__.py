"""The ``elastic-credit`` command."""

from service.cli.commands import main

__all__ = ["main"]
