"""Where the receiver's time goes, and how little each stage could take."""

import cProfile
import pstats
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
from threadpoolctl import threadpool_limits

from gr_afdm.detection.equalize import detect
from gr_afdm.detection.lmmse import Detection
from gr_afdm.dsp.daft import daft
from gr_afdm.dsp.prefix import remove_prefix
from gr_afdm.dsp.pulse import MATCHED_REACH
from gr_afdm.estimation.joint import track
from gr_afdm.link import coding, detector, preamble
from gr_afdm.link.decoding import Decoder
from gr_afdm.link.modem import MAX_PATHS, TOLERANCE
from gr_afdm.link.synchronization import Synchronizer
from gr_afdm.waveform import Waveform

_BATCH = 1 << 18
_COMPLEX_MAC = 8  # floating-point operations
_PATHS = 5


class Stage(NamedTuple):
    """Seconds a burst: as measured, and for the stage's FFTs or arithmetic alone."""

    name: str
    seconds: float
    floor: float


def stage_times(waveform: Waveform, samples: np.ndarray) -> list[Stage]:
    """Profile the blocks' steps on one thread, over back-to-back bursts of one size.

    A floor is the time of the stage's FFTs, plus its multiply-adds at the speed of a large
    single-precision matrix product.
    """
    profile = cProfile.Profile()
    bursts, symbols = profile.runcall(_receive, waveform, samples)
    spent = {key[2]: row[3] for key, row in vars(pstats.Stats(profile))["stats"].items()}
    n, rows, window = waveform.subcarriers, symbols / bursts, waveform.guard + 1
    taps = window // waveform.bins_per_chip
    mac = _COMPLEX_MAC / _flops()
    blocks = len(samples) / bursts / detector.HOP
    search = blocks * (_fft(detector.BLOCK) + 2 * _fft(detector.BLOCK // 2))
    filtering = (2 * MATCHED_REACH + 1) * mac  # a chip: two samples, with real taps
    grid = (2 * waveform.max_delay + 1) * 2 * (2 * waveform.max_doppler + 1)
    one_fit = window * (grid + 3 * _PATHS * taps + (3 * _PATHS) ** 2 / 2) * mac
    kept = waveform.max_delay + 3
    solve = n * kept * (_PATHS + kept + 6) * mac
    floors = {
        ("chirp search", "_search"): search,
        ("acquisition", "_acquire"): preamble.NOISE * (2 * filtering + 7 * 16 * 6 * mac),
        ("header", "_read_headers"): n * filtering + 2 * _fft(n) + _PATHS * one_fit,
        ("matched filter", "_cut"): rows * n * filtering,
        ("demodulator", "_demodulate"): rows * _fft(n),
        ("estimator", "track"): (rows - 1 + _PATHS) * one_fit,
        ("equalizer", "detect"): rows * (solve + 2 * _fft(n)),
        ("decoder", "_decode_all"): spent[coding.run_coder.__name__] / bursts,
    }
    return [Stage(name, spent[key] / bursts, floor) for (name, key), floor in floors.items()]


def _receive(w: Waveform, samples: np.ndarray) -> tuple[int, int]:
    """As the flowgraph does it: every stage on all the bursts of a buffer at once."""
    synchronizer, decoder, bursts, symbols = Synchronizer(w), Decoder(w), 0, 0

    def _demodulate() -> np.ndarray:
        return daft(w, remove_prefix(w, np.concatenate([each.symbols for each in found])))

    def _decode_all() -> None:
        for each, start in zip(found, starts, strict=False):
            rows = slice(start, start + len(each.symbols))
            part = Detection(*(field[rows] for field in seen))
            decoder.decode(each.arrival, part, bins[rows], paths[rows])

    for first in range(0, len(samples), _BATCH):
        if found := synchronizer.push(samples[first : first + _BATCH]):
            bins, starts = _demodulate(), np.cumsum([0, *(len(each.symbols) for each in found)])
            follows = ~np.isin(np.arange(len(bins)), starts)
            paths = track(w, bins, follows, None, max_paths=MAX_PATHS)
            seen = detect(w, bins, paths, options={"tolerance": TOLERANCE})
            _decode_all()
            bursts, symbols = bursts + len(found), symbols + len(bins)
    return bursts, symbols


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
