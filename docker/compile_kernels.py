"""Fill the image's kernel cache for each kind of processor that ``entrypoint`` may choose.

The examples are run once, on instructions that the builder has, to learn which kernels are called
with which types. The same are then compiled, but not run, for the wider instructions.
"""

import importlib
import os
import pickle
import platform
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

_TARGETS = ("x86-64-v3", "x86-64-v4") if platform.machine() == "x86_64" else ("generic",)
#: The name implies it, but the engine chooses the width of its vectors by the features.
_FEATURES = {"x86-64-v4": "+avx512f"}


def _run_examples() -> None:
    from service.cli import main

    if main(["warm"]):
        sys.exit("an example failed")


def _compiled() -> Iterator[tuple[str, str, Any]]:
    """Leave out helpers that take vectors: their callers compile them at the target's width."""
    from numba.core.dispatcher import Dispatcher

    from engine.runtime.lanes import vector
    from engine.runtime.words import words

    for module_name, module in list(sys.modules.items()):
        if module_name.startswith("engine."):
            for name, member in vars(module).items():
                for types in member.signatures if isinstance(member, Dispatcher) else ():
                    if not any(kind.name in str(types) for kind in (vector, words)):
                        yield module_name, name, types


def _aim_at(target: str) -> None:
    """Numba reads these as it is imported, so each target needs a process of its own."""
    os.environ.update(NUMBA_CPU_NAME=target, NUMBA_CPU_FEATURES=_FEATURES.get(target, ""))


if __name__ == "__main__":
    if sys.argv[1:]:
        _aim_at(sys.argv[1])
        for module_name, name, types in pickle.load(sys.stdin.buffer):
            getattr(importlib.import_module(module_name), name).compile(types)
    else:
        _aim_at(_TARGETS[0])
        _run_examples()
        wanted = pickle.dumps(list(_compiled()))
        for target in _TARGETS[1:]:
            subprocess.run([sys.executable, __file__, target], input=wanted, check=True)
