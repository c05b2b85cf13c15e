"""The ``kernel`` decorator: numba compilation with a disk cache that cannot go stale.

Numba's own cache looks at one file's modification time, so it misses a change in a kernel or a
constant imported from another file, and it raises on a read-only folder. This one names each
entry by the contents of the kernel's module and of every engine module that it imports, by the
signature and by the processor. It reads from a read-only folder and then just does not save.
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.caching import NullCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

_ROOT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(r"^from (engine[\w.]*) import (?:\(([^)]*)\)|(.*))", re.MULTILINE)

# Sums may be reordered and fused. The flags that assume away NaN and infinity stay off.
_REORDER = {"contract", "reassoc", "arcp", "nsz"}


@overload
def kernel(function: _Function, /) -> _Function: ...
@overload
def kernel(*, fast: bool = ..., inline: bool = ...) -> Callable[[_Function], _Function]: ...
def kernel(function: Any = None, /, *, fast: bool = False, inline: bool = False) -> Any:
    """Compile a serial function that releases the GIL and divides by zero as numpy does.

    ``fast`` lets the compiler reorder arithmetic. ``inline`` pastes the machine code of a small
    helper into its callers.
    """

    def decorate(target: Any) -> Any:
        compiled = numba.njit(
            nogil=True,
            error_model="numpy",
            fastmath=_REORDER if fast else False,
            forceinline=inline,
            no_cfunc_wrapper=True,
        )(target)
        if compiled is not target:  # NUMBA_DISABLE_JIT leaves the function as it is
            compiled._cache = _ContentCache(target)
        return compiled

    return decorate if function is None else decorate(function)


def cache_folder() -> Path:
    """Return the folder of compiled kernels: ``ELASTIC_CREDIT_KERNEL_CACHE``, or the user's."""
    if chosen := os.environ.get("ELASTIC_CREDIT_KERNEL_CACHE"):
        return Path(chosen)
    caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(caches) / "elastic-credit" / "kernels"


@cache
def _imported_by(source: Path) -> tuple[Path, ...]:
    found = []
    for package, wrapped, plain in _IMPORT.findall(source.read_text(encoding="utf-8")):
        base = _ROOT.joinpath(*package.split("."))
        found += [base.with_suffix(".py"), base / "__init__.py"]
        found += [base / f"{name}.py" for name in re.findall(r"\w+", wrapped or plain)]
    return tuple(path for path in found if path.is_file())


@cache
def _source_digest(source: Path) -> str:
    seen, waiting = {source}, [source]
    while waiting:
        fresh = set(_imported_by(waiting.pop())) - seen
        seen |= fresh
        waiting += fresh
    parts = sorted(hashlib.sha256(path.read_bytes()).digest() for path in seen)
    return hashlib.sha256(b"".join(parts)).hexdigest()


class _ContentCache(NullCache):
    """One file for each compiled signature, so that processes never share an index."""

    def __init__(self, function: Any) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._digest = _source_digest(Path(function.__code__.co_filename).resolve())

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = (sys.version_info[:2], numba.__version__, np.__version__)
        switches = numba.config.BOUNDSCHECK
        key = repr((self._digest, signature, codegen.magic_tuple(), versions, switches))
        return cache_folder() / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            payload = pickle.loads(self._path(signature, context.codegen()).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        return compiler.CompileResult._rebuild(context, *payload)

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # it holds addresses of this process
            return
        path = self._path(signature, result.codegen)
        draft = path.with_name(f"{uuid.uuid4().hex}.part")
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            draft.write_bytes(serialize.dumps(result._reduce()))
            draft.replace(path)
