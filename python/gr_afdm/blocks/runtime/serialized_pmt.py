"""Write and read the bytes of `pmt.serialize_str`, a form that GNU Radio keeps fixed.

`pmt.deserialize_str` allocates whatever length its input claims, and recurses as deep as it is
told to. So bytes from outside are walked here instead. Malformed ones raise a LookupError.
"""

import struct
from functools import lru_cache
from typing import Any

import numpy as np

# The tag that starts each kind of value.
_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE, _COMPLEX, _NIL = range(7)
_PAIR, _VECTOR, _DICT, _UNIFORM, _UINT64, _TUPLE, _INT64 = range(7, 14)
_FIXED_BYTES = {
    _TRUE: 0,
    _FALSE: 0,
    _NIL: 0,
    _INT32: 4,
    _DOUBLE: 8,
    _COMPLEX: 16,
    _UINT64: 8,
    _INT64: 8,
}
_NUMBERS = {_INT32: ">i", _DOUBLE: ">d", _UINT64: ">Q", _INT64: ">q"}
# A uniform vector's items: u8, s8, u16, s16, u32, s32, u64, s64, f32, f64, c32, c64.
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_U8, _F64 = 0, 9
_MAX_VALUES = 100_000

_double, _integer = struct.Struct(">Bd").pack, struct.Struct(">Bq").pack
_vector = struct.Struct(">BBIBx").pack  # with one byte of padding


def serialized_pdu(payload: bytes, metadata: dict[str, Any]) -> bytes:
    """A standard PDU: a dictionary, and a vector of bytes."""
    return bytes([_PAIR]) + serialized(metadata) + _vector(_UNIFORM, _U8, len(payload), 1) + payload


def serialized(value: Any) -> bytes:
    """A number, a string, a time, a real array or a dictionary of those."""
    if type(value) is float:
        return _double(_DOUBLE, value)
    if type(value) is int:
        return _integer(_INT64, value)
    if isinstance(value, np.ndarray):
        return _vector(_UNIFORM, _F64, len(value), 1) + value.astype(">f8").tobytes()
    if isinstance(value, dict):
        entries = [_key(key) + serialized(item) for key, item in reversed(value.items())]
        return b"".join([*entries, bytes([_NIL])])
    if isinstance(value, bool):
        return bytes([_TRUE if value else _FALSE])
    if isinstance(value, str):
        return struct.pack(">BH", _SYMBOL, len(text := value.encode())) + text
    if isinstance(value, tuple):  # a time, as UHD's blocks write it
        return struct.pack(">BIBQBd", _TUPLE, 2, _UINT64, value[0], _DOUBLE, value[1])
    return serialized(int(value) if isinstance(value, int | np.integer) else float(value))


@lru_cache(maxsize=256)
def _key(key: str) -> bytes:
    return bytes([_DICT, _PAIR]) + serialized(key)


def read_payload(data: bytes) -> bytes:
    """The bytes of a standard PDU, which must be all of `data`."""
    if data[0] in (_PAIR, _DICT):
        at = _after_value(data, 1)
        if data[at : at + 2] == bytes((_UNIFORM, _U8)):
            start, end = _vector_items(data, at + 1)
            if end == len(data):
                return data[start:end]
    raise LookupError("Not a PDU of bytes.")


def _after_value(data: bytes, at: int) -> int:
    """Where the value that starts at `at` ends."""
    pending = 1
    for _ in range(_MAX_VALUES):
        tag, at, pending = data[at], at + 1, pending - 1
        if tag in (_PAIR, _DICT):
            pending += 2
        elif tag in (_VECTOR, _TUPLE):
            pending, at = pending + int.from_bytes(data[at : at + 4]), at + 4
        elif tag == _SYMBOL:
            at += 2 + int.from_bytes(data[at : at + 2])
        elif tag == _UNIFORM:
            at = _vector_items(data, at)[1]
        else:
            at += _FIXED_BYTES[tag]
        if not pending:
            return at
    raise LookupError("Too many values.")


def _vector_items(data: bytes, at: int) -> tuple[int, int]:
    """Where a uniform vector's items lie. Their type, number and padding come first."""
    start = at + 6 + data[at + 5]
    return start, start + _ITEM_BYTES[data[at]] * int.from_bytes(data[at + 1 : at + 5])


def read_dictionary(data: bytes) -> dict[str, Any]:
    """A dictionary's booleans, numbers and tuples of two numbers, by key. Other values are None."""
    values: dict[str, Any] = {}
    at = 0
    while data[at] != _NIL:
        if data[at] not in (_PAIR, _DICT) or data[at + 1] not in (_PAIR, _DICT):
            raise LookupError("Not a dictionary.")
        key_at, value_at = at + 2, _after_value(data, at + 2)
        if (at := _after_value(data, value_at)) >= len(data):
            raise LookupError("Cut off.")
        if data[key_at] == _SYMBOL:
            values.setdefault(data[key_at + 3 : value_at].decode("latin-1"), _value(data, value_at))
    return values


def _value(data: bytes, at: int) -> Any:
    if data[at : at + 5] == bytes((_TUPLE, 0, 0, 0, 2)):
        return _scalar(data, at + 5), _scalar(data, _after_value(data, at + 5))
    return _scalar(data, at)


def _scalar(data: bytes, at: int) -> Any:
    if data[at] in _NUMBERS:
        return struct.unpack_from(_NUMBERS[data[at]], data, at + 1)[0]
    return {_TRUE: True, _FALSE: False}.get(data[at])
