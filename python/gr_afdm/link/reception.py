"""What a receiver reports of one burst."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gr_afdm.dsp.energy import row_energies
from gr_afdm.dsp.path_summary import describe
from gr_afdm.link.format.burst import Header
from gr_afdm.link.interference.suppression import Removal
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform


class Arrival(NamedTuple):
    """What the synchronizer knows of a burst."""

    header: Header
    sample: int  # its first, in the input stream
    samples: int  # its length there
    carrier_offset: float  # in hertz
    level: float  # its power in the input stream
    time: tuple[int, float] | None = None  # of its first sample: seconds, and their fraction
    frequency: float | None = None  # in hertz, to which the radio was tuned
    mirrored: bool = False  # whether its spectrum was, as when I and Q are swapped
    interference: Removal | None = None  # what was taken out of its symbols


class Equalized(NamedTuple):
    """One run of the estimator and the equalizer over a burst, or over a batch of them.

    With several antennas, each one's rows follow the last one's in `all_bins` and `all_paths`.
    """

    all_bins: np.ndarray  # as received, at about unit power: (antennas · symbols, N)
    all_paths: Paths
    symbols: np.ndarray  # the equalized data symbols, unbiased: (symbols, data_length)
    variance: np.ndarray  # of their error: (symbols,), or one for each
    ratios: np.ndarray | None = None  # a detector's own soft bits, padded to a batch's widest
    state: list[Any] | None = None  # what the modem keeps for its next pass, an item a burst

    @property
    def antennas(self) -> int:
        return len(self.all_bins) // len(self.symbols)

    @property
    def bins(self) -> np.ndarray:
        """Those of the antenna with the best SNR, shape (symbols, N)."""
        return self.all_bins[self._best_rows()]

    @property
    def paths(self) -> Paths:
        """Those of the antenna with the best SNR, one row a symbol."""
        return self.all_paths if self.antennas == 1 else self.all_paths[self._best_rows()]

    def bursts(self, edges: Sequence[int], first: int, end: int) -> "Equalized":
        """Some bursts of a batch, in which burst i is the symbols from edges[i] on."""
        if end - first == len(edges) - 1:
            return self
        own = slice(edges[first], edges[end])
        rows = antenna_rows(own.start, own.stop, len(self.symbols), self.antennas)
        return Equalized(
            self.all_bins[rows],
            self.all_paths[rows],
            self.symbols[own],
            self.variance[own],
            None if self.ratios is None else self.ratios[own],
            self.state and self.state[first:end],
        )

    def split(self, edges: Sequence[int]) -> list["Equalized"]:
        """Each burst of a batch."""
        return [self.bursts(edges, i, i + 1) for i in range(len(edges) - 1)]

    def snrs(self) -> list[float]:
        """For each antenna, the burst's power over the noise in a band one chip rate wide."""
        assert self.all_paths.noise_variance is not None
        noise, energy = self.all_paths.noise_variance.tolist(), row_energies(self.all_bins).tolist()
        rows, width, ratios = len(self.symbols), self.all_bins.shape[1], []
        for first in range(0, len(energy), rows):
            floor = max(sum(noise[first : first + rows]), 1e-10 * rows)
            ratios.append(max(sum(energy[first : first + rows]) / width / floor - 1, 1e-3))
        return ratios

    def _best_rows(self) -> slice:
        best = int(np.argmax(self.snrs())) if self.antennas > 1 else 0
        return slice(best * len(self.symbols), (best + 1) * len(self.symbols))


def antenna_rows(first: int, end: int, symbols: int, antennas: int) -> slice | np.ndarray:
    """The rows of some symbols on every antenna, in a batch of `symbols` symbols."""
    if antennas == 1:
        return slice(first, end)
    return np.add.outer(symbols * np.arange(antennas), np.arange(first, end)).ravel()


class Reception(NamedTuple):
    """A burst whose header was read, and how its decoding went.

    Attributes:
        payload: The packet's bytes; None if its CRC failed.
        bits: The decoder's last bits, payload and then CRC, right or wrong. None if the burst was
            cut short.
        first_pass: The `paths` and `symbols` from before any decoding.
        last_pass: The same after the last retry.
        retries: How many passes followed the first.
        shed: Whether a live receiver skipped a retry to keep up.
    """

    waveform: Waveform
    arrival: Arrival
    payload: bytes | None
    bits: np.ndarray | None
    first_pass: Equalized
    last_pass: Equalized
    retries: int
    shed: bool

    @property
    def symbols(self) -> np.ndarray:
        """The equalized data symbols of the last pass, shape (symbols, data_length)."""
        return self.last_pass.symbols

    @property
    def paths(self) -> Paths:
        """The channel of the last pass, one row a symbol."""
        return self.last_pass.paths

    @property
    def power(self) -> float:
        """The mean power of a received bin, in the units of the paths' noise variance."""
        bins = self.last_pass.bins
        return float(row_energies(bins).sum()) / bins.size

    def payload_symbols(self) -> np.ndarray:
        """The equalized data symbols after the header's, in one row."""
        return self.symbols.ravel()[self.arrival.header.known_cells(self.waveform) :]

    def snr_db(self) -> float:
        """The burst's power over the noise in a band one chip rate wide, summed over antennas."""
        return 10 * math.log10(sum(self.last_pass.snrs()))

    def metadata(self) -> dict[str, Any]:
        """A PDU's metadata. The paths are the middle symbol's, strongest first.

        Their gains count from the strongest, their delays from the earliest within 20 dB of that,
        and their Dopplers from the carrier offset.
        """
        header, sample, samples, carrier_offset, level = self.arrival[:5]
        paths, row = self.paths, len(self.symbols) // 2
        columns = paths.gain[row], paths.delay[row], paths.doppler[row]
        channel = describe(self.waveform, *columns, relative=True)
        if self.last_pass.antennas > 1:
            channel["antenna_snr_db"] = 10 * np.log10(self.last_pass.snrs())
        if self.arrival.time is not None:
            channel["rx_time"] = self.arrival.time
        if self.arrival.frequency is not None:
            channel["rx_freq"] = self.arrival.frequency
        if removal := self.arrival.interference:
            channel["interference"], channel["interference_db"] = removal.kind, removal.power_db
            channel["interference_share"] = removal.share
        return channel | {
            "sequence": header.sequence,
            "waveform": header.waveform,
            "mcs": header.mcs,
            "length": header.length,
            "sample": sample,
            "samples": samples,
            "snr_db": self.snr_db(),
            "level_dbfs": 10 * math.log10(max(level, 1e-100)),
            "carrier_offset_hz": carrier_offset,
            "mirrored": self.arrival.mirrored,
            "retries": self.retries,
        }
