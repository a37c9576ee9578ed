"""Find the symbols in a plain stream of chips, from their pilot and its prefix.

Every symbol holds the same chirp: the pilot, with its prefix. The stream is correlated with it at
each chip, over the waveform's Doppler shifts, which gives the power of a path that arrives there.
A symbol's start is good if the `max_delay + 1` chips from it on hold all the paths.

A chirp that is moved by some tens of chips looks like one that is moved in Doppler, but for the
part that the symbol's edge cuts off. So a start is compared with all others within half a symbol,
and those others gather evidence from symbol to symbol (a CUSUM test). A clear slip is followed at
once, and noise moves nothing.
"""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from gr_afdm.dsp.pilot import pilot_samples
from gr_afdm.dsp.prefix import add_prefix
from gr_afdm.waveform import Waveform

_FALSE_ALARM = 1e-11  # for each chip and Doppler shift
_FFT_SYMBOLS = 8
_CONFIRMING_SYMBOLS = 8
_COASTING_SYMBOLS = 16  # given with no pilot in them, so that a fade keeps the count

# In units of the median correlation power, which is that of data and noise:
_TIE = 2.0  # starts whose paths differ by less are equally good
_DRIFT, _EVIDENCE = 0.5, 6.0  # the CUSUM's allowance for each symbol, and its threshold


class SymbolTiming:
    """Cuts a stream of chips into symbols, with the earliest path at a delay of zero.

    Attributes:
        counters: The `symbols` given, and how often their start was `realigned`.

    Raises:
        ValueError: The pilot is too weak to be told from noise.
    """

    def __init__(self, waveform: Waveform) -> None:
        w = self._waveform = waveform
        # Without its last chips, so that a symbol needs none of the next one's.
        self._pilot = add_prefix(w, pilot_samples(w))[0, : w.symbol_length - w.max_delay]
        self._threshold = 1 - _FALSE_ALARM ** (1 / max(len(self._pilot) - 1, 1))
        if 1 / (1 + w.data_length / w.pilot_amplitude**2) < 1.5 * self._threshold:
            raise ValueError(
                f"A pilot of {w.pilot_boost_db:g} dB in {w.subcarriers} subcarriers is too weak "
                "to find symbols by. Raise pilot_boost_db, or use more subcarriers."
            )
        unit = self._pilot / np.linalg.norm(self._pilot)
        self._filter = scipy.fft.fft(unit, _FFT_SYMBOLS * w.subcarriers).conj()
        # Both arrays start a symbol before `_start`, which is the next symbol's if locked.
        self._chips = np.zeros(2 * w.symbol_length, np.complex64)
        self._power = np.zeros(0, np.float32)  # of a path, as a share of the chips' energy
        self._start, self._first_chip = w.symbol_length, 2 * w.symbol_length
        self._evidence: np.ndarray | None = None  # for each of the other starts; None: searching
        self._fresh = False  # The start has just been chosen, so there is nothing to test.
        self._missed = 0
        self.counters = {"symbols": 0, "realigned": 0}

    def push(self, chips: np.ndarray) -> np.ndarray:
        """Take more chips. Returns the symbols that they complete: (symbols, symbol_length)."""
        w, length = self._waveform, self._waveform.symbol_length
        self._chips = np.concatenate([self._chips, chips])
        starts = []
        if len(self._chips) >= self._start + length:
            self._power = np.append(self._power, self._correlate(self._chips[len(self._power) :]))
            captured = sliding_window_view(self._power, w.max_delay + 1).sum(axis=1)
            while self._start < len(captured) and (
                self._evidence is not None or self._search(captured)
            ):
                if self._start < len(captured) and self._follow(captured):
                    starts.append(self._start)
                    self._start += length
        symbols = self._chips[np.add.outer(np.array(starts, int), np.arange(length))]
        old = min(self._start - length, len(self._power))
        self._chips, self._power = self._chips[old:], self._power[old:]
        self._start, self._first_chip = self._start - old, self._first_chip - old
        self.counters["symbols"] += len(symbols)
        return symbols

    def _correlate(self, chips: np.ndarray) -> np.ndarray:
        """At each chip, the share of the energy from there on that one path's pilot explains."""
        size, count = len(self._filter), len(chips) - len(self._pilot) + 1
        hop = size - len(self._pilot) + 1
        padded = np.zeros(-(-count // hop) * hop + size, np.complex64)
        padded[: len(chips)] = np.where(abs(chips) < 1e12, chips, 0)
        segments = sliding_window_view(padded, size)[:count:hop]
        spectra, peak = scipy.fft.fft(segments), np.zeros((len(segments), hop), np.float32)
        reach = 2 * self._waveform.max_doppler + 1  # in half subcarriers
        for step in range(-reach, reach + 1):
            shifted = spectra * np.roll(self._filter, step * _FFT_SYMBOLS // 2)
            np.maximum(peak, abs(scipy.fft.ifft(shifted, overwrite_x=True)[:, :hop]), out=peak)
        sums = np.cumsum(np.pad(abs(segments) ** 2, ((0, 0), (1, 0))), axis=1, dtype=float)
        # The FFT's rounding must not count as a path where the chips are all zero.
        energy = sums[:, -hop:] - sums[:, :hop] + 1e-9 * sums[:, -1:] + 1e-30
        return (peak**2 / energy).astype(np.float32).ravel()[:count]

    def _search(self, captured: np.ndarray) -> bool:
        """Lock to the first start that is better than any in the half symbol after it."""
        w, half = self._waveform, self._waveform.symbol_length // 2
        heard = np.flatnonzero(self._power[self._start + w.max_delay :] > self._threshold)
        self._start += int(heard[0]) if len(heard) else len(captured) - self._start
        best = self._start
        while len(ahead := captured[best : best + half + 1]) > half and ahead.argmax():
            best += int(ahead.argmax())
        if len(ahead) <= half:
            return False
        if (start := self._confirm(captured, best)) is None:
            return False
        self._start = start
        if self._start + w.prefix_length < self._first_chip:  # more than its prefix is missing
            self._start += w.symbol_length
        self._evidence, self._fresh, self._missed = np.zeros(w.symbol_length), True, 0
        return True

    def _confirm(self, captured: np.ndarray, best: int) -> int | None:
        """Add up symbols until one start near `best` leads clearly. None if more must come."""
        delays, length = self._waveform.max_delay + 1, self._waveform.symbol_length
        first, total = best - length // 2, np.zeros(length)
        floor = np.median(self._power[best : first + length])
        for symbol in range(_CONFIRMING_SYMBOLS):
            if len(more := captured[first + symbol * length :][:length]) < length:
                return None
            total += more
            peak = int(total.argmax())
            rivals = total[abs(np.arange(length) - peak) >= 2 * delays]
            if total[peak] - rivals.max(initial=0) > _EVIDENCE * floor:
                break
        return (
            first + peak + _latest(total[peak : peak + delays], _TIE * floor * (symbol + 1) ** 0.5)
        )

    def _follow(self, captured: np.ndarray) -> bool:
        """Test the start of the next symbol, and move it if need be. Returns whether to give it."""
        assert self._evidence is not None
        w, start, length = self._waveform, self._start, self._waveform.symbol_length
        if self._fresh:
            self._fresh = False
            return True
        powers = self._power[start - length + 1 : start + w.max_delay + 1]
        self._missed = 0 if powers.max() > self._threshold else self._missed + 1
        if self._missed > _COASTING_SYMBOLS:
            self._evidence = None
            return False
        # Each start is compared with the nearer of ours, so that a fading channel favours none.
        gain = captured[start - length + 1 : start + 1] - captured[start]
        gain[: length // 2] += captured[start] - captured[start - length]
        floor = np.partition(powers, length // 2)[length // 2] + 1e-6
        np.maximum(self._evidence + gain / floor - _DRIFT, 0, out=self._evidence)
        if self._evidence.max() < _EVIDENCE:
            return True
        best = int(self._evidence.argmax())
        best += _latest(self._evidence[best : best + w.max_delay + 1], _TIE)
        self._start += best + 1 - length
        self._evidence[:], self._fresh = 0, True
        self.counters["realigned"] += 1
        if best < length // 2 and captured[start - length] > captured[self._start] / 2:
            self._start += length  # That symbol has been given, from a start nearly as good.
        return False


def _latest(values: np.ndarray, tolerance: float) -> int:
    """The last index whose value is within `tolerance` of the greatest."""
    return int(np.flatnonzero(values >= values.max() - tolerance)[-1])
