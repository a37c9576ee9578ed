"""The calls of libhackrf that the modem makes itself, by ctypes."""

import ctypes
import functools
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import POINTER, c_char_p, c_double, c_int, c_uint8, c_uint32, c_uint64, c_void_p
from typing import Any

TRANSFER_BYTES = 262144
"""Of each of the four transfers that the library keeps on the USB."""
PACKET_BYTES = 512
"""It pads a shorter transfer to a multiple of this."""


class Transfer(ctypes.Structure):
    """The start of hackrf_transfer."""

    _fields_ = (
        ("device", c_void_p),
        ("buffer", c_void_p),
        ("buffer_length", c_int),
        ("valid_length", c_int),
    )


class _DeviceList(ctypes.Structure):
    """The start of hackrf_device_list_t."""

    _fields_ = (
        ("serial_numbers", POINTER(c_char_p)),
        ("usb_board_ids", c_void_p),
        ("usb_device_index", c_void_p),
        ("count", c_int),
    )


TransferCallback = ctypes.CFUNCTYPE(c_int, POINTER(Transfer))
FlushCallback = ctypes.CFUNCTYPE(None, c_void_p, c_int)

# The arguments of each function after the device.
_ARGUMENTS: dict[str, tuple[Any, ...]] = {
    "set_sample_rate": (c_double,),
    "set_freq": (c_uint64,),
    "set_baseband_filter_bandwidth": (c_uint32,),
    "set_amp_enable": (c_uint8,),
    "set_antenna_enable": (c_uint8,),
    "set_lna_gain": (c_uint32,),
    "set_vga_gain": (c_uint32,),
    "set_txvga_gain": (c_uint32,),
    "enable_tx_flush": (FlushCallback, c_void_p),
    "start_rx": (TransferCallback, c_void_p),
    "start_tx": (TransferCallback, c_void_p),
    "stop_rx": (),
    "stop_tx": (),
    "close": (),
}


class Device:
    """One open HackRF.

    Args:
        which: Its index, or the end of its serial number.

    Raises:
        OSError: The library is missing or too old, or the radio does not open.
    """

    def __init__(self, which: str) -> None:
        if not hasattr(_library(), "hackrf_enable_tx_flush"):
            raise OSError("Its library is too old. Install libhackrf 2022.09.1 or later.")
        self._handle = c_void_p()
        with _device_list() as found:
            if (index := index_of(which, _serials(found))) is None:
                raise OSError("No such HackRF is connected. hackrf_info lists them.")
            _check(_library().hackrf_device_list_open(found, index, ctypes.byref(self._handle)))

    def call(self, name: str, *values: Any) -> None:
        """Call hackrf_NAME on the device, without the GIL. A failure raises an OSError."""
        function = getattr(_library(), f"hackrf_{name}")
        function.argtypes = c_void_p, *_ARGUMENTS[name]
        _check(function(self._handle, *values))

    def is_streaming(self) -> bool:
        """False once a transfer has failed, as when the cable is pulled."""
        return bool(_library().hackrf_is_streaming(self._handle) == 1)


def serial_numbers() -> list[str]:
    """Of the HackRFs on the USB, by index. gr-osmosdr's own search would include the network."""
    try:
        with _device_list() as found:
            return _serials(found)
    except OSError:
        return []


def index_of(which: str, serials: list[str]) -> int | None:
    """As gr-osmosdr reads hackrf=: one character is an index, and more are a serial's end."""
    for index, serial in enumerate(serials):
        if which == str(index) or (len(which) > 1 and serial.endswith(which)):
            return index
    return None


@functools.cache
def _library() -> ctypes.CDLL:
    try:
        ctypes.CDLL("libhackrf.so.0", ctypes.RTLD_GLOBAL)
    except OSError:
        raise OSError("libhackrf is missing. Get it with: sudo apt install libhackrf0") from None
    library = ctypes.CDLL(None)  # the functions that gr-osmosdr would call, preloaded or not
    library.hackrf_device_list.restype = POINTER(_DeviceList)
    library.hackrf_error_name.restype = c_char_p
    return library


@contextmanager
def _device_list() -> Iterator[Any]:
    _check(_library().hackrf_init())
    if not (found := _library().hackrf_device_list()):
        raise OSError("The USB cannot be searched.")
    try:
        yield found
    finally:
        _library().hackrf_device_list_free(found)


def _serials(found: Any) -> list[str]:
    serials = found.contents.serial_numbers[: found.contents.count]
    return [(serial or b"?").decode("ascii", "replace") for serial in serials]


def _check(code: int) -> None:
    if code:
        raise OSError(f"{_library().hackrf_error_name(code).decode().rstrip('.')}.")
