"""Where the receiver's time goes, and how little each stage could take."""

import ctypes
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import scipy.fft
from gnuradio import fec
from threadpoolctl import threadpool_limits

from gr_afdm.bench.signals import PACKET_BYTES
from gr_afdm.dsp.pulse import MATCHED_REACH
from gr_afdm.link.decoder import BurstDecoder
from gr_afdm.link.format import preamble
from gr_afdm.link.modems import afdm
from gr_afdm.link.receiver import Receiver
from gr_afdm.link.sync.bursts import RawBursts
from gr_afdm.link.sync.synchronization import Synchronizer
from gr_afdm.waveform import Waveform

_BATCH = 1 << 20
_COMPLEX_MAC = 8  # floating-point operations
_PATHS = 5
_SEARCH_BLOCK, _SEARCH_HOP = 2048, 1536

_STEPS: dict[str, tuple[Any, str]] = {
    "chirp search": (Synchronizer, "search"),
    "acquisition": (Synchronizer, "acquire"),
    "header": (Synchronizer, "read_headers"),
    "matched filter": (RawBursts, "filtered"),
    "demodulator": (afdm, "demodulate"),
    "estimator": (afdm.AfdmModem, "estimate"),
    "equalizer": (afdm.AfdmModem, "equalize"),
    "decoder": (BurstDecoder, "_decode_each"),
}


class Stage(NamedTuple):
    """Seconds a burst: as measured, and for the stage's FFTs or arithmetic alone."""

    name: str
    seconds: float
    floor: float


def stage_times(waveform: Waveform, samples: np.ndarray) -> tuple[list[Stage], float]:
    """Time the library receiver's stages on one thread, over back-to-back bursts of one size.

    Of three runs it keeps each stage's quickest. It also returns the time outside all stages.
    """
    runs = [_timed_run(waveform, samples) for _ in range(3)]
    lengths = runs[0][1]
    floors = _floors(waveform, float(np.mean(lengths)), len(samples) / len(lengths))
    best = {name: min(spent[name] for spent, _ in runs) / len(lengths) for name in runs[0][0]}
    return [Stage(name, best[name], floors[name]) for name in _STEPS], best["the rest"]


def _timed_run(waveform: Waveform, samples: np.ndarray) -> tuple[dict[str, float], list[int]]:
    """The processor time in each stage, and each burst's number of symbols."""
    spent, receiver = dict.fromkeys(_STEPS, 0.0), Receiver(waveform, workers=1)

    def timed(name: str, step: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = time.thread_time()
            result = step(*arguments)
            spent[name] += time.thread_time() - start
            return result

        return call

    with ExitStack() as stack:
        for name, (owner, step) in _STEPS.items():
            stack.enter_context(mock.patch.object(owner, step, timed(name, getattr(owner, step))))
        start = time.thread_time()
        batches = (samples[first : first + _BATCH] for first in range(0, len(samples), _BATCH))
        lengths = [len(each.symbols) for batch in batches for each in receiver.push(batch)]
        return spent | {"the rest": time.thread_time() - start - sum(spent.values())}, lengths


def _floors(waveform: Waveform, rows: float, samples: float) -> dict[str, float]:
    """A stage's FFTs in SciPy, plus its multiply-adds at the speed of a large matrix product."""
    n, window = waveform.subcarriers, waveform.window_length
    taps, mac = window // waveform.bins_per_chip, _COMPLEX_MAC / _flops()
    filtering = (2 * MATCHED_REACH + 1) * mac  # a chip: two samples, with real taps
    grid = (2 * waveform.max_delay + 1) * 2 * (2 * waveform.max_doppler + 1)
    one_fit = window * (grid + 3 * _PATHS * taps + (3 * _PATHS) ** 2 / 2) * mac
    kept = waveform.max_delay + 3
    solve = n * kept * (_PATHS + kept + 6) * mac
    search = _fft(_SEARCH_BLOCK) + 2 * _fft(_SEARCH_BLOCK // 2)
    preamble_fit = preamble.NOISE * (2 * filtering + 7 * 16 * 6 * mac)
    return {
        "chirp search": samples / _SEARCH_HOP * search,
        "acquisition": 4 * _fft(_SEARCH_BLOCK),
        "header": preamble_fit + n * filtering + 2 * _fft(n) + _PATHS * one_fit,
        "matched filter": rows * n * filtering,
        "demodulator": rows * _fft(n),
        "estimator": (rows - 1 + _PATHS) * one_fit,
        "equalizer": rows * (solve + 2 * _fft(n)),
        "decoder": _stock_viterbi(8 * (PACKET_BYTES + 4)),
    }


def _stock_viterbi(bits: int) -> float:
    """The seconds that gr-fec's decoder takes for one frame, called on two bare buffers."""
    decoder = fec.cc_decoder.make(bits, 7, 2, [109, 79], mode=fec.CC_TERMINATED)
    buffers = np.random.default_rng(0).integers(256, size=(2, 2 * (bits + 6)), dtype=np.uint8)
    signature = ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p
    capsule = ctypes.PYFUNCTYPE(*signature)(("PyCapsule_New", ctypes.pythonapi))
    pointers = [capsule(each.ctypes.data, None, None) for each in buffers]
    return _fastest(lambda: decoder.generic_work(*pointers))


def _fft(length: int) -> float:
    batch = np.zeros((32, length), np.complex64)
    return _fastest(lambda: scipy.fft.fft(batch, overwrite_x=True)) / len(batch)


def _flops() -> float:
    matrix = np.ones((384, 384), np.float32)
    with threadpool_limits(1):
        return 2 * len(matrix) ** 3 / _fastest(lambda: matrix @ matrix)


def _fastest(work: Callable[[], object]) -> float:
    marks = [time.perf_counter()]
    for _ in range(20):
        work()
        marks.append(time.perf_counter())
    return float(np.diff(marks).min())
