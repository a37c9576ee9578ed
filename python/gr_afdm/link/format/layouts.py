"""How each waveform fills a symbol of a burst: where its pilots and data lie, and its transform.

Every waveform's symbol takes `symbol_length` chips at the mean power of an AFDM symbol, and gives
its pilots the same share of that power. docs/burst-format.md specifies them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import scipy.fft

from gr_afdm.dsp.daft import daft, idaft
from gr_afdm.dsp.pilot import insert_pilot
from gr_afdm.dsp.prefix import add_prefix, remove_prefix
from gr_afdm.waveform import Waveform

_BARKER = 1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1
_GUARD_ROOM = 8  # With room for this many guards, a pair of them takes about a quarter at most.


class SymbolLayout(ABC):
    """One waveform's symbol, sized for the delays and Dopplers that a `Waveform` allows for.

    Args:
        pilots: A value for each bin, in any scale: zero but for the pilots.
        data_indices: The bins that carry data, in the order in which they are filled.
        duty: The share of the symbol's chips that are not left silent.

    Attributes:
        pilots: Scaled beside data of unit mean energy.
        gain: What `to_chips` is multiplied by, for the same power as AFDM.
        fault: Why the waveform cannot carry these delays and Dopplers, if it cannot.
        kept_chips: 1 for each chip of a symbol that the bins hold, and 0 for the others.
        pilot_bins: True for the bins that the pilots reach and the data do not, if there are any.
    """

    fault: str | None = None
    pilot_bins: np.ndarray | None = None

    def __init__(
        self, waveform: Waveform, pilots: np.ndarray, data_indices: np.ndarray, duty: float = 1.0
    ) -> None:
        w, self.waveform, self.data_indices = waveform, waveform, data_indices
        share = len(data_indices) / w.data_length
        scale = w.pilot_amplitude * math.sqrt(share / np.vdot(pilots, pilots).real)
        self.pilots = (scale * pilots).astype(np.complex64).ravel()
        self.gain = math.sqrt(len(self.pilots) / w.subcarriers / duty / share) if share else 1.0
        self.kept_chips = np.ones(w.symbol_length, np.float32)

    @property
    def data_length(self) -> int:
        """How many bins carry data."""
        return len(self.data_indices)

    @abstractmethod
    def to_chips(self, bins: np.ndarray) -> np.ndarray:
        """The unitary transform, and then the prefixes: (symbols, bins) to (symbols, chips)."""

    @abstractmethod
    def to_bins(self, chips: np.ndarray) -> np.ndarray:
        """The inverse of `to_chips`."""

    def insert_pilots(self, data: np.ndarray) -> np.ndarray:
        """Shape (symbols, data_length) becomes (symbols, bins)."""
        bins = np.tile(self.pilots, (len(data), 1))
        bins[:, self.data_indices] = data
        return bins

    def data_bins(self, bins: np.ndarray) -> np.ndarray:
        """The inverse of `insert_pilots`."""
        return bins.take(self.data_indices, axis=1)

    def modulate(self, data: np.ndarray) -> np.ndarray:
        """The chips that are sent for these data, shape (symbols, symbol_length)."""
        return self.to_chips(self.insert_pilots(data)) * np.float32(self.gain)

    def pilot_part(self, chips: np.ndarray) -> np.ndarray:
        """Received symbols without what the data put in them, if the pilots have a guard."""
        if self.pilot_bins is None:
            return chips
        return self.to_chips(self.to_bins(chips) * self.pilot_bins)

    @cached_property
    def pilot_chips(self) -> np.ndarray:
        """A symbol with no data, shape (symbol_length,)."""
        return self.modulate(np.zeros((1, self.data_length), np.complex64))[0]


class BlockLayout(SymbolLayout):
    """A waveform whose symbol is one block of N chips, with AFDM's prefix and suffix."""

    @abstractmethod
    def transform(self, chips: np.ndarray) -> np.ndarray:
        """From N chips to N bins, for each row."""

    @abstractmethod
    def inverse(self, bins: np.ndarray) -> np.ndarray:
        """From N bins to N chips."""

    def to_chips(self, bins: np.ndarray) -> np.ndarray:
        return add_prefix(self.waveform, self.inverse(bins))

    def to_bins(self, chips: np.ndarray) -> np.ndarray:
        return self.transform(remove_prefix(self.waveform, chips))


class AfdmLayout(BlockLayout):
    """Chirps at the rate c1, with one pilot and its guard."""

    def __init__(self, waveform: Waveform) -> None:
        pilots = insert_pilot(waveform, np.zeros(waveform.data_length))
        super().__init__(waveform, pilots, waveform.data_indices)

    def transform(self, chips: np.ndarray) -> np.ndarray:
        return daft(self.waveform, chips)

    def inverse(self, bins: np.ndarray) -> np.ndarray:
        return idaft(self.waveform, bins)

    def modulate(self, data: np.ndarray) -> np.ndarray:
        return self.to_chips(insert_pilot(self.waveform, data))


class OcdmLayout(BlockLayout):
    """The discrete Fresnel transform: s[n] = Σ x[m] exp(jπ/4 − jπ(n − m)²/N) / √N.

    A chip of delay and a subcarrier of Doppler each move a chirp by one bin, so one pilot cannot
    tell them apart. Several evenly spaced ones can. Where AFDM's pilot has a guard, so has each.
    """

    def __init__(self, waveform: Waveform) -> None:
        w, n, dopplers = waveform, waveform.subcarriers, _doppler_span(waveform)
        count = _least_divisor(n, least := min(_taps(w), dopplers))
        if count > n // dopplers:
            self.fault = f"N needs a divisor from {least} to {n // dopplers}"
        spacing, guard = n // count, w.max_delay + dopplers
        offsets, pilots = np.arange(n) % spacing - spacing // 2, np.zeros(n, complex)
        chirp = np.exp(1j * np.pi * np.arange(n) ** 2 / n)
        pilots[offsets == 0] = _zadoff_chu(count) * chirp[offsets == 0]
        if _has_guard(w) and spacing >= _GUARD_ROOM * guard:
            self.pilot_bins = (offsets >= -dopplers // 2) & (offsets <= guard - dopplers // 2)
        else:
            guard = 0
        super().__init__(w, pilots, np.flatnonzero(abs(offsets) > guard))
        # It is the DAFT with c1 = c2 = 1/(2N), once the bins are reversed and turned.
        flat = {"max_delay": 0, "max_doppler": 0, "doppler_guard": 0, "pilot_guard": None}
        self._daft = replace(w, c2=0.5 / n, rolloff=None, **flat)  # type: ignore[arg-type]
        self._reversed = -np.arange(n) % n
        signs = np.where(self._reversed > 0, (-1) ** n, 1)
        self._phases = (signs * np.exp(0.25j * np.pi)).astype(np.complex64)

    def transform(self, chips: np.ndarray) -> np.ndarray:
        return idaft(self._daft, chips).take(self._reversed, axis=1) * self._phases.conj()

    def inverse(self, bins: np.ndarray) -> np.ndarray:
        return daft(self._daft, bins.take(self._reversed, axis=1) * self._phases)


class OtfsLayout(BlockLayout):
    """The inverse Zak transform of a grid of K Doppler bins by M delays, with one prefix.

    A lone pilot would be a train of spikes, which a peak limiter clips. So the pilot is spread
    along the delays of one Doppler bin. Where AFDM's pilot has a guard, it is a Barker sequence
    between two guards that span all Dopplers. Otherwise it is a Zadoff-Chu sequence on all delays.

    Attributes:
        shape: K and M. Bin kM + m is Doppler bin k at delay m.
    """

    def __init__(self, waveform: Waveform) -> None:
        w, guard = waveform, waveform.max_delay + 2
        dopplers = _least_divisor(w.subcarriers, _doppler_span(w))
        self.shape = dopplers, (delays := w.subcarriers // dopplers)
        if delays <= w.max_delay:
            most = w.subcarriers // (w.max_delay + 1)
            self.fault = f"N needs a divisor from {_doppler_span(w)} to {most}"
        pilots, reach = np.zeros(self.shape, complex), len(_BARKER) // 2
        offsets = np.arange(w.subcarriers) % delays - delays // 2
        if _has_guard(w) and delays >= _GUARD_ROOM * (reach + guard):
            pilots[dopplers // 2, abs(offsets[:delays]) <= reach] = _BARKER
            self.pilot_bins = (offsets >= -reach - 1) & (offsets < reach + guard)
            free = abs(offsets) > reach + guard
        else:
            pilots[dopplers // 2] = _zadoff_chu(delays)
            free = pilots == 0
        super().__init__(w, pilots, np.flatnonzero(free))

    def pilot_part(self, chips: np.ndarray) -> np.ndarray:
        """A chip keeps its delay through the transform, so none is needed."""
        if self.pilot_bins is None:
            return chips
        w = self.waveform
        return chips * np.pad(self.pilot_bins, (w.prefix_length, w.suffix_length))

    def transform(self, chips: np.ndarray) -> np.ndarray:
        return self._along_doppler(scipy.fft.fft, chips)

    def inverse(self, bins: np.ndarray) -> np.ndarray:
        return self._along_doppler(scipy.fft.ifft, bins)

    def _along_doppler(self, transform: Callable[..., np.ndarray], rows: np.ndarray) -> np.ndarray:
        return transform(rows.reshape(-1, *self.shape), axis=1, norm="ortho").reshape(rows.shape)


class OfdmLayout(SymbolLayout):
    """Several short inverse DFTs, each with its cyclic prefix and a comb of pilots that moves on.

    The subcarriers lie four times the largest Doppler shift apart, which suits a one-tap
    receiver, unless the prefixes would then take over an eighth of the time. Such a channel needs
    a receiver that equalizes inter-carrier interference, and that does best with long symbols.

    Attributes:
        shape: How many OFDM symbols there are, and their subcarriers.
        prefix: The chips before each. One more follows it, for the pulse's first half.
    """

    def __init__(self, waveform: Waveform) -> None:
        w, self.prefix = waveform, waveform.max_delay + 1
        extra, count = self.prefix + 1, 2 * math.ceil(w.max_delay / 2) + 4
        most = w.subcarriers // (4 * max(w.max_doppler, 1))
        short = most >= 7 * extra
        # The solver needs twice as many subcarriers as taps, with those of a pulse.
        least = count * max(math.ceil(2 * (extra + 2 * w.pulse_tail) / count), 2)
        sizes = range(least, max(most if short else w.subcarriers // 3, least) + 1, count)
        size = max(sizes, key=lambda n: w.symbol_length // (n + extra) * (n - count))
        if size + extra > w.symbol_length:
            self.fault = f"a symbol needs {size + extra} chips"
        self.shape = (symbols := max(w.symbol_length // (size + extra), 1)), size
        spacing, pilots = size // count, np.zeros(self.shape, complex)
        for symbol, row in enumerate(pilots):
            row[(symbol + 1) * (spacing // 2) % spacing :: spacing] = _zadoff_chu(count)
        # Shuffled, or the interleaver's stride could put a code's neighbours on one subcarrier.
        data = np.flatnonzero(pilots == 0)
        order = np.argsort(np.arange(len(data)) ** 2 * 40503 % 65521, kind="stable")
        super().__init__(w, pilots, data[order], symbols * (size + extra) / w.symbol_length)
        self.pilot_bins = self.pilots != 0 if short else None
        if not self.fault:
            self.kept_chips[:] = 0
            self.bodies(self.kept_chips[None])[:] = 1

    def bodies(self, chips: np.ndarray) -> np.ndarray:
        """A view of the OFDM symbols without their prefixes: shape (symbols, *shape)."""
        return self._slots(chips)[:, :, self.prefix : -1]

    def pilot_part(self, chips: np.ndarray) -> np.ndarray:
        """Data reach into the prefixes too, so those are left out."""
        if self.pilot_bins is None:
            return chips
        bins = (self.to_bins(chips) * self.pilot_bins).reshape(-1, *self.shape)
        part = np.zeros_like(chips)
        self.bodies(part)[:] = scipy.fft.ifft(bins, norm="ortho", overwrite_x=True)
        return part

    def to_chips(self, bins: np.ndarray) -> np.ndarray:
        bodies = scipy.fft.ifft(bins.reshape(-1, *self.shape), norm="ortho")
        chips = np.zeros((len(bins), self.waveform.symbol_length), bodies.dtype)
        parts = bodies[:, :, -self.prefix :], bodies, bodies[:, :, :1]
        np.concatenate(parts, axis=2, out=self._slots(chips))
        return chips

    def to_bins(self, chips: np.ndarray) -> np.ndarray:
        return scipy.fft.fft(self.bodies(chips), norm="ortho").reshape(-1, len(self.pilots))

    def _slots(self, chips: np.ndarray) -> np.ndarray:
        symbols, length = self.shape[0], self.prefix + self.shape[1] + 1
        return chips[:, : symbols * length].reshape(-1, symbols, length)


LAYOUTS: dict[str, Callable[[Waveform], SymbolLayout]] = {
    "afdm": AfdmLayout,
    "ofdm": OfdmLayout,
    "otfs": OtfsLayout,
    "ocdm": OcdmLayout,
}


@lru_cache(maxsize=64)
def symbol_layout(waveform: Waveform, name: str) -> SymbolLayout:
    """The layout of "afdm", "ofdm", "otfs" or "ocdm"."""
    return LAYOUTS[name](waveform)


@lru_cache(maxsize=16)
def shared_data_length(waveform: Waveform) -> int:
    """The data bins that every waveform's symbol has. They set a burst's length in format 2."""
    layouts = [symbol_layout(waveform, name) for name in LAYOUTS]
    return min(layout.data_length for layout in layouts if not layout.fault)


def check_layout(waveform: Waveform, name: str) -> SymbolLayout:
    """`symbol_layout`, which raises ValueError if that waveform does not fit in N chips."""
    if fault := (layout := symbol_layout(waveform, name)).fault:
        raise ValueError(
            f"{name.upper()} cannot cover these delays and Dopplers with N = "
            f"{waveform.subcarriers}: {fault}. Use a larger power of two, or narrower windows."
        )
    return layout


def _has_guard(waveform: Waveform) -> bool:
    return waveform.guard >= waveform.window_length - 1


def _doppler_span(waveform: Waveform) -> int:
    """The shifts that a pilot must tell apart. The estimator also looks in the Doppler guard."""
    return 2 * (waveform.max_doppler + max(waveform.doppler_guard, 1))


def _taps(waveform: Waveform) -> int:
    return waveform.prefix_length + waveform.suffix_length + 1


def _least_divisor(number: int, least: int) -> int:
    return next((d for d in range(least, number) if number % d == 0), number)


def _zadoff_chu(length: int) -> np.ndarray:
    """Its magnitude is constant in time and in frequency."""
    i = np.arange(length)
    return np.exp(1j * np.pi * i * (i + length % 2) / length)
