"""Compile a kernel's steps only as far as LLVM's intermediate code.

Numba optimizes each function and makes machine code for it, and then does both again in every
function that calls it. A step runs only as a part of a kernel, so that work is wasted. Numba has no
public way to skip it, so these classes extend two of its internal ones.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler


class StepCompiler(compiler.Compiler):
    """A `pipeline_class` for functions that Python never calls."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Unoptimized(target.codegen(), "step"), *rest)


class _Unoptimized(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """The kernel's optimization covers all that it links."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """Without machine code there is no place for a pointer to Python objects, nor any need."""
        return SimpleNamespace(set_env=lambda *_: None)
