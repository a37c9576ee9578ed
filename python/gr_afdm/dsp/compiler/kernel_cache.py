"""Numba's disk cache, made quick and safe: an unreadable or unwritable file costs a compilation.

Numba has no public way to do this, so these classes extend two of its internal ones.
"""

import contextlib
import logging
import pickle
import zlib
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, partial
from typing import Any

from llvmlite import binding as llvm
from numba.core import caching, serialize

log = logging.getLogger("gr_afdm")

_COMPILING = "Compiling the signal processing for this machine. This can take a minute."
_UNCACHED = (
    "The compiled code cannot be saved, so every run compiles it again. "
    "Set NUMBA_CACHE_DIR to a folder that you can write to, with some free space."
)

before_compiling = ContextVar[Callable[[], None] | None]("before_compiling", default=None)
"""Called once, when a kernel is missing from the cache. It may fill the cache."""


def cache_for(function: Callable[..., Any]) -> Any:
    """The cache of one kernel."""
    try:
        return _DiskCache(function)
    except RuntimeError:  # No folder is writable.
        return _NoCache()


class _Checksummed(caching.CompileResultCacheImpl):
    """Damaged machine code would crash the process, so each entry carries a CRC."""

    def reduce(self, cres: Any) -> tuple[int, bytes]:
        # The last part lists Python objects that the kernel's callees use. They use none, and
        # loading the list would import a large part of Numba.
        data = serialize.dumps((*super().reduce(cres)[:-1], ()))
        return zlib.crc32(data), data

    def rebuild(self, target_context: Any, payload: tuple[int, bytes]) -> Any:
        checksum, data = payload
        if zlib.crc32(data) != checksum:
            raise ValueError("The cached kernel is damaged.")
        (name, kind, (machine_code, bitcode)), description, *rest = pickle.loads(data)
        # Parsing the bitcode is most of a kernel's loading time, and only a kernel that is compiled
        # with a call to this one needs it. Until then, the entry point's name will do.
        entry = f'define void @"{description.llvm_cpython_wrapper_name}"() {{ ret void }}'
        library = name, kind, (machine_code, llvm.parse_assembly(entry).as_bitcode())
        compiled = super().rebuild(target_context, (library, description, *rest))
        compiled.library._get_module_for_linking = partial(llvm.parse_bitcode, bitcode)
        return compiled


class _DiskCache(caching.FunctionCache):
    _impl_class = _Checksummed

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if compiled := self._load(sig, target_context):
            return compiled
        if (fill := before_compiling.get()) is None:
            return None
        _say_once(_COMPILING)
        before_compiling.set(None)
        fill()
        return self._load(sig, target_context)

    def _load(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's own method first imports all that a compilation needs, which takes 0.3 s.
            compiled = self._load_overload(sig, target_context)
            if compiled is None and not self._cache_file._load_index():
                _say_once(_COMPILING)
        except Exception:  # An empty or cut file, as after a power cut, can raise anything.
            _say_once(_COMPILING)
            with contextlib.suppress(OSError):
                self.flush()
            return None
        # Two processes that compile at once can store different signatures under one name.
        return compiled if compiled and compiled.signature.args == tuple(sig) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # The disk is full or read-only, or a damaged index cannot be replaced.
            _say_once(_UNCACHED)


class _NoCache(caching.NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _say_once(_COMPILING)
        _say_once(_UNCACHED)


@cache
def _say_once(text: str) -> None:
    log.warning(text)
