"""The interface between the burst decoder and a waveform.

A burst is rows of `symbol_length` chips, as the synchronizer cuts it. A cell is the place of one
data symbol. The decoder knows codes and CRCs; a modem knows pilots, transforms and channels.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gr_afdm.channel.propagation import apply_channel
from gr_afdm.detection.soft import bit_ratios
from gr_afdm.dsp.qam import bits_per_symbol
from gr_afdm.link.format import burst
from gr_afdm.link.format.burst import Header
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


@dataclass(frozen=True)
class Feedback:
    """What the code says about a burst's cells after a failed CRC. The header's are known.

    Args:
        last: The pass that was decoded.
        ratios: Its log-likelihood ratios, which went into the code's decoder.
        extrinsic: Computes those that the decoder adds.
    """

    waveform: Waveform
    header: Header
    last: Equalized
    ratios: np.ndarray
    extrinsic: Callable[[], np.ndarray]

    @cached_property
    def posterior(self) -> SoftData:
        """Each cell, given all the others and what the equalizer saw of it."""
        w, header, last, added = self.waveform, self.header, self.last, self.extrinsic()
        if last.ratios is None and bits_per_symbol(header.modulation) > 2:
            return SoftData(*burst.posterior_symbols(w, header, last.symbols, last.variance, added))
        return SoftData(*burst.soft_symbols(w, header, self.ratios + added))


class Modem(ABC):
    """Estimates the channel and equalizes, for one waveform. Any thread may call its methods.

    Attributes:
        model: The waveform whose pulse the estimated paths have.
        echoed: The chips of a row that `echo` gets right. A prefix also holds the last row's.
        always_reestimates: Every retry should estimate the channel again.
        data_hide_noise: The data overlap the pilots, so the first pass knows the noise only
            roughly. No burst is then hopeless, and a good one is estimated again for its report.
        data_cover_pilots: The pilots have no guard, so a retry's estimate whitens the data.
    """

    always_reestimates = False
    data_hide_noise = False
    data_cover_pilots = False

    def __init__(self, waveform: Waveform, methods: Methods) -> None:
        self.waveform, self.model, self.methods = waveform, waveform, methods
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
    def reestimate(self, header: Header, last: Equalized, data: SoftData) -> Equalized:
        """`last`, with its channel estimated again: the data serve as more pilots."""

    @abstractmethod
    def equalize_again(self, header: Header, last: Equalized, feedback: Feedback) -> Equalized:
        """Equalize the bins of `last` on its channel, after cancelling the soft data."""

    def with_known_data(
        self, headers: Sequence[Header], lasts: Sequence[Equalized], sent: Sequence[np.ndarray]
    ) -> list[Equalized]:
        """Each good burst's last pass, with the paths and noise to report, given its cells."""
        known = [SoftData(cells, np.zeros(cells.shape, np.float32)) for cells in sent]
        return list(map(self.reestimate, headers, lasts, known))

    def echo(self, header: Header, data: np.ndarray, last: Equalized) -> np.ndarray:
        """The chips that these cells and the pilots would give, through the channel of `last`."""
        sent = burst.modulate(self.waveform, header, data.astype(np.complex64))
        chips = apply_channel(self.waveform, np.tile(sent, (last.antennas, 1)), last.all_paths)
        return chips.reshape(last.antennas, *sent.shape)

    def ratios(self, header: Header, equalized: Equalized, count: int) -> np.ndarray:
        """The log-likelihood ratios of `count` payloads with one size and scheme, a row each."""
        width = bits_per_symbol(header.modulation)
        if equalized.ratios is None:
            ratios = bit_ratios(equalized.symbols, equalized.variance, header.modulation)
        else:
            ratios = equalized.ratios[:, : width * equalized.symbols.shape[1]]
        return ratios.reshape(count, -1)[:, width * header.known_cells(self.waveform) :]
