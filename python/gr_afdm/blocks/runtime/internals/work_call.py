"""Hand a block its buffers as arrays, in place of GNU Radio's own `handle_general_work`.

That one defines a new class for each buffer in each call, which takes longer than a small batch.
Only Python's garbage collector can free a class, and it stops every block for half a millisecond.
"""

import ctypes
import inspect
import sys
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from gnuradio import gr

BlockClass = TypeVar("BlockClass", bound=Any)

_PARAMETERS = ["self", "noutput_items", "ninput_items", "input_items", "output_items"]
_AnyLength: Any = ctypes.c_char * sys.maxsize
_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _handle_general_work(
    block: Any, room: int, counts: Sequence[int], inputs: Sequence[Any], outputs: Sequence[Any]
) -> int:
    input_types = block.in_sig().port_types(len(inputs))
    output_types = block.out_sig().port_types(len(outputs))
    return block.general_work(
        list(map(_array, inputs, input_types, counts)),
        [_array(each, dtype, room) for each, dtype in zip(outputs, output_types, strict=True)],
    )


def _array(capsule: Any, dtype: np.dtype, count: int) -> np.ndarray:
    return np.ndarray(count, dtype, _AnyLength.from_address(_address_in(capsule, None)))


def with_quick_work_call(block_class: BlockClass) -> BlockClass:
    """Decorate a subclass of `gr.basic_block`. It stays as it is if GNU Radio's call differs."""
    stock = getattr(gr.basic_block, "handle_general_work", None)
    if stock and list(inspect.signature(stock).parameters) == _PARAMETERS:
        block_class.handle_general_work = _handle_general_work
    return block_class
