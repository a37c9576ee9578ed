"""The equalizer block."""

from typing import Any

import numpy as np

from gr_afdm.blocks.runtime import path_stream, tags
from gr_afdm.blocks.runtime.base import SymbolBlock
from gr_afdm.detection.equalize import detect, equalize
from gr_afdm.methods import EQUALIZERS, Method, applicable
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform, check_waveform


class equalizer(SymbolBlock):
    """Estimate the data symbols from the received bins and the channel.

    Inputs:
        0: Vectors of N bins.
        1: Their paths, from a channel estimator.

    Outputs:
        0: Vectors of `data_length` data symbols. They are unbiased: centred on the constellation.
        1: Optional. The variance of their error, one float a vector.

    Args:
        method: As for `equalize`.
        modulation: The data's constellation, which "ep" needs.
        options: Those of any method. Each method takes the ones that it knows.
    """

    def __init__(
        self,
        waveform: Waveform,
        method: Method = "lmmse",
        modulation: str | None = None,
        **options: Any,
    ) -> None:
        self._waveform = w = check_waveform(waveform)
        self._modulation, self._options = modulation, options
        self.set_method(method)
        super().__init__(
            [(np.complex64, (w.subcarriers,)), path_stream.PORT],
            [(np.complex64, (w.data_length,)), np.float32],
            optional=(0, 1),
        )

    def set_method(self, method: Method) -> None:
        """Change the equalizer, while running too."""
        w, options = self._waveform, applicable("equalizer", EQUALIZERS, method, self._options)
        if isinstance(method, str):  # Checks the options and loads the kernels, in this thread.
            direct = Paths(np.ones(1), np.zeros(1), np.zeros(1))
            bins, noise = np.zeros((2, w.subcarriers)), [1.0, 0.0]  # single and double precision
            equalize(w, bins, direct, noise, method, modulation=self._modulation, **options)
        self._choice = method, self._modulation or "qpsk", options

    def process(self, *batches: np.ndarray) -> list[np.ndarray]:
        (bins, paths), choice = batches, self._choice
        equalized = detect(self._waveform, bins, path_stream.unpack(paths), None, *choice)
        self.tag_bursts(len(bins), tags.EQUALIZER, choice[0])
        return [equalized.symbols, equalized.variance]
