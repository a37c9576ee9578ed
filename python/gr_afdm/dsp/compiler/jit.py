"""The decorator that turns a Python function into a compiled kernel."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
import numpy as np

from gr_afdm.dsp.compiler.kernel_cache import cache_for
from gr_afdm.dsp.compiler.step_compiler import StepCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    # Kernels never allocate. Without Numba's runtime they count no references either, which
    # would cost more than the arithmetic of a small one.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_STEP_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": StepCompiler}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    return _cached(function, _OPTIONS)


def brief_kernel(function: Function) -> Function:
    """A `kernel` of a few microseconds. It keeps the GIL: getting it back would take longer."""
    return _cached(function, _OPTIONS | {"nogil": False})


def _cached(function: Function, options: dict[str, Any]) -> Function:
    # Numba's cache notices changes to the kernel's own file only. The name is part of the
    # cache's key, so it carries a digest of the files that the kernel is built from.
    # The versions are in it too, so that environments that share a checkout keep separate files.
    versions = f"{numba.__version__} {np.__version__}".encode()
    key = hashlib.sha256(versions + _digest(function.__module__))
    function.__qualname__ += f"_{key.hexdigest()[:8]}"
    compiled = numba.njit(**options)(function)
    compiled._cache = cache_for(function)
    return compiled


def step(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as a part of them."""
    return _without_literals(numba.njit(**_STEP_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A `step` so small that a call would cost more than its body."""
    return _without_literals(numba.njit(forceinline=True, **_STEP_OPTIONS)(function))


def view(function: Function) -> Function:
    """An `inline` that returns part of an array. Without its runtime, Numba must paste that in."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def _without_literals(compiled: Any) -> Any:
    """Numba compiles a function again for each constant passed to it. Make it compile once."""
    template = compiled.get_call_template
    compiled.get_call_template = lambda arguments, keywords: template(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )
    return compiled


@cache
def _digest(name: str) -> bytes:
    """A CRC would not do: a file that is reached through two others can cancel itself out."""
    module = sys.modules[name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    origins = {
        value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", ""))
        for value in vars(module).values()
    }
    for origin in sorted(origins - {name}):
        if origin.startswith("gr_afdm.") and _is_compiled(origin):
            digest.update(_digest(origin))
    return digest.digest()


def _is_compiled(name: str) -> bool:
    return not {"kernel", "brief_kernel", "step", "inline", "view", "intrinsic"}.isdisjoint(
        vars(sys.modules[name])
    )
