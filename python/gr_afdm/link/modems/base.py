"""The interface between the burst decoder and a waveform.

A burst is rows of `symbol_length` chips, as the synchronizer cuts it. A cell is the place of one
data symbol. The decoder knows codes and CRCs; a modem knows pilots, transforms and channels.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gr_afdm.detection.soft import bit_ratios
from gr_afdm.dsp.qam import bits_per_symbol
from gr_afdm.link.format import burst
from gr_afdm.link.format.burst import HEADER_CELLS, Header
from gr_afdm.link.reception import Equalized
from gr_afdm.methods import Method
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform


class Methods(NamedTuple):
    """The user's choice of estimator and equalizer."""

    estimator: Method
    equalizer: Method


class SoftData(NamedTuple):
    """What is known of each cell of a burst. Both are shaped as its equalized symbols."""

    mean: np.ndarray
    variance: np.ndarray


class Feedback:
    """What the code says about a burst's cells after a failed CRC. The header's are known.

    Args:
        to_cells: Turns a log-likelihood ratio for each of the payload's slots into soft data.
        equalized: The ratios that went into the code's decoder.
        extrinsic: Computes those that it adds.
    """

    def __init__(
        self,
        to_cells: Callable[[np.ndarray], SoftData],
        equalized: np.ndarray,
        extrinsic: Callable[[], np.ndarray],
    ) -> None:
        self._to_cells, self._equalized, self._compute = to_cells, equalized, extrinsic

    @cached_property
    def extrinsic(self) -> SoftData:
        """Each cell, given all the others."""
        return self._to_cells(self._added)

    @cached_property
    def posterior(self) -> SoftData:
        """Each cell, given all the others and what the equalizer saw of it."""
        return self._to_cells(self._equalized + self._added)

    @cached_property
    def _added(self) -> np.ndarray:
        return self._compute()


class Modem(ABC):
    """Estimates the channel and equalizes, for one waveform. Any thread may call its methods.

    Attributes:
        header_cells: How many cells come before the payload's.
        echoed: The chips of a row that `echo` gets right. A prefix also holds the last row's.
        always_reestimates: Every retry should estimate the channel again.
        data_hide_noise: The data overlap the pilots, so the first pass knows the noise only
            roughly. No burst is then hopeless, and a good one is estimated again for its report.
    """

    header_cells = HEADER_CELLS
    always_reestimates = False
    data_hide_noise = False

    def __init__(self, waveform: Waveform, methods: Methods) -> None:
        self.waveform, self.methods = waveform, methods
        self.echoed = slice(waveform.prefix_length, waveform.prefix_length + waveform.subcarriers)

    @abstractmethod
    def first_pass(
        self,
        headers: Sequence[Header],
        chips: np.ndarray,
        edges: Sequence[int],
        seeds: Sequence[Paths],
    ) -> Equalized:
        """Demodulate a batch of bursts, estimate their channels from the pilots, and equalize.

        Args:
            chips: Shape (antennas, rows, symbol_length).
            edges: Burst i is the rows from edges[i] to edges[i + 1]. One that the next burst cut
                short has fewer than its header says.
            seeds: The paths that each burst's preamble showed.
        """

    @abstractmethod
    def demodulate(self, header: Header, chips: np.ndarray) -> np.ndarray:
        """One burst's `all_bins`, from its chips of shape (antennas, rows, symbol_length)."""

    @abstractmethod
    def echo(self, header: Header, data: np.ndarray, last: Equalized) -> np.ndarray:
        """The chips that these cells and the pilots would give, through the channel of `last`."""

    @abstractmethod
    def reestimate(self, header: Header, last: Equalized, data: SoftData) -> Equalized:
        """`last`, with its channel estimated again: the data serve as more pilots."""

    @abstractmethod
    def equalize_again(self, header: Header, last: Equalized, feedback: Feedback) -> Equalized:
        """Equalize the bins of `last` on its channel, after cancelling the soft data."""

    def ratios(self, header: Header, equalized: Equalized, count: int) -> np.ndarray:
        """The log-likelihood ratios of `count` payloads with one size and scheme, a row each."""
        width = bits_per_symbol(header.modulation)
        if equalized.ratios is None:
            ratios = bit_ratios(equalized.symbols, equalized.variance, header.modulation)
        else:
            ratios = equalized.ratios[:, : width * equalized.symbols.shape[1]]
        return ratios.reshape(count, -1)[:, width * self.header_cells :]

    def soft_data(self, header: Header, ratios: np.ndarray, shape: tuple[int, ...]) -> SoftData:
        """A burst's cells, from a log-likelihood ratio for each of the payload's slots."""
        mean, variance = burst.soft_cells(header, ratios)
        return SoftData(mean.reshape(shape), variance.reshape(shape))

    def known_data(self, header: Header, bits: np.ndarray) -> SoftData:
        """The cells that were sent, from the bits of a payload and its CRC."""
        sent = burst.data_symbols(self.waveform, header, bits)
        return SoftData(sent, np.zeros(sent.shape, np.float32))
