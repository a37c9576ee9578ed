"""Switch one heuristic off at a time, in a copy of the package. The product has no such switches.

In the copy, each expression that table.py names becomes `(OFF if is_off(KEY) else EXPRESSION)`.
Kernels read the key from memory, so they are compiled once for all the heuristics.
"""

import ctypes
import importlib.util
import re
import shutil
import zlib
from pathlib import Path

from llvmlite import binding, ir
from numba.core import types
from numba.extending import intrinsic, overload

from benchmarks.heuristics.table import HEURISTICS, Heuristic

_SYMBOL, _OFF = "heuristic_that_is_off", ctypes.c_int64(-1)
binding.add_symbol(_SYMBOL, ctypes.addressof(_OFF))


def switch_off(heuristic: Heuristic | None) -> None:
    """Switch this one off, and all the others on."""
    _OFF.value = _key(heuristic) if heuristic else -1


def copy_with_switches(folder: Path) -> None:
    """Copy the package into `folder`. Put that on the path before the package is imported."""
    package = Path(importlib.util.find_spec("gr_afdm").origin).parent
    copy = shutil.copytree(package, folder / package.name, dirs_exist_ok=True)
    for name in {each.file for each in HEURISTICS}:
        file = copy / "link" / name
        own = [each for each in HEURISTICS if each.file == name]
        file.write_text(with_switches(file.read_text(), own) + f"from {__name__} import is_off\n")


def with_switches(source: str, heuristics: list[Heuristic]) -> str:
    """One file's text, with a switch for each of its heuristics."""
    edits = []
    for each in heuristics:
        before, expression, after = re.split("[{}]", each.code)
        if source.count(whole := before + expression + after) != 1:
            raise ValueError(f"{each.name}: {each.file} must hold `{whole}` once.")
        start = source.index(whole) + len(before)
        edits += [(start, f"({each.off} if is_off({_key(each)}) else ")]
        edits += [(start + len(expression), ")")]
    for place, text in sorted(edits, reverse=True):
        source = source[:place] + text + source[place:]
    return source


def is_off(key: int) -> bool:
    return _OFF.value == key


def _key(heuristic: Heuristic) -> int:
    return zlib.crc32(heuristic.name.encode())


@overload(is_off, jit_options={"_nrt": False})
def _is_off_in_a_kernel(key):
    return lambda key: _load_off() == key


@intrinsic
def _load_off(_):
    def generate(context, builder, *_):
        return builder.load(context.get_c_value(builder, ir.IntType(64), _SYMBOL))

    return types.int64(), generate
