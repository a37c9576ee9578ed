"""AFDM for GNU Radio: a chirp modem for channels with delay and Doppler.

The names that the manual shows are the public interface. Each is imported on first use,
so the library works without GNU Radio and the command starts quickly.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

_LIBRARY = {
    "Waveform": "waveform",
    "Paths": "paths",
    "daft": "dsp.daft",
    "idaft": "dsp.daft",
    "add_prefix": "dsp.prefix",
    "remove_prefix": "dsp.prefix",
    "insert_pilot": "dsp.pilot",
    "map_bits": "dsp.qam",
    "decide_bits": "dsp.qam",
    "channel_matrix": "channel.matrix",
    "apply_channel": "channel.propagation",
    "random_paths": "channel.fading",
    "channel_error": "channel.error",
    "estimate_paths": "estimation.estimate",
    "equalize": "detection.equalize",
    "soft_bits": "detection.equalize",
    "refine_paths": "detection.refinement",
    "transmit": "link.transmitter",
    "takes": "methods",
    "Receiver": "link.receiver",
    "Reception": "link.reception",
}

# Left out of __all__, so that `from gr_afdm import *` does not need GNU Radio.
_BLOCKS = {
    name: f"blocks.{name}"
    for name in (
        "pilot_inserter",
        "modulator",
        "channel_model",
        "symbol_synchronizer",
        "demodulator",
        "channel_estimator",
        "equalizer",
        "soft_demapper",
        "error_meter",
        "framer",
        "burst_shaper",
        "transmitter",
        "continuous_channel",
        "interference_suppressor",
        "synchronizer",
        "packet_decoder",
        "receiver",
        "delay_doppler_sink",
        "test_packet_source",
        "packet_meter",
        "link_layer",
        "file_source",
        "file_sink",
    )
} | {"taps": "endpoints.taps.block"}

__all__ = list(_LIBRARY)


def __getattr__(name: str) -> Any:
    if name not in _LIBRARY and name not in _BLOCKS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = (_LIBRARY | _BLOCKS)[name]
    value = globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
    return value


def __dir__() -> list[str]:
    return [*_LIBRARY, *_BLOCKS, "__version__"]
