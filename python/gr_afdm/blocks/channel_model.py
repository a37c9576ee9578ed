"""The channel model block."""

import numpy as np

from gr_afdm import checks
from gr_afdm.blocks.runtime import path_stream
from gr_afdm.blocks.runtime.base import SymbolBlock
from gr_afdm.channel.fading import noise, noise_variance, random_paths
from gr_afdm.channel.propagation import apply_channel
from gr_afdm.paths import Paths, per_symbol
from gr_afdm.waveform import Waveform, check_waveform


class channel_model(SymbolBlock):
    """A doubly selective channel and noise, a symbol at a time.

    Vectors of `symbol_length` chips go in and come out. A second, optional output has each
    symbol's true paths and noise variance.

    Args:
        snr_db: A data symbol's energy over the noise variance; infinite for no noise.
        paths: A fixed channel, or how many random paths to draw anew for each symbol.
        fractional_delay: Whether random delays may lie between whole chips.
    """

    def __init__(
        self,
        waveform: Waveform,
        snr_db: float = 20.0,
        paths: Paths | int = 5,
        fractional_delay: bool = False,
        seed: int = 0,
    ) -> None:
        self._waveform = check_waveform(waveform)
        self.set_paths(paths)
        self._fractional_delay = bool(fractional_delay)
        seeds = np.random.SeedSequence(checks.integer("seed", seed)).spawn(2)
        self._path_rng, self._noise_rng = map(np.random.default_rng, seeds)
        self.set_snr_db(snr_db)
        symbols = (np.complex64, (waveform.symbol_length,))
        super().__init__([symbols], [symbols, path_stream.PORT], optional=(0, 1))

    def set_paths(self, paths: Paths | int) -> None:
        """Change the channel, while running too."""
        if isinstance(paths, Paths):
            per_symbol(self._waveform, paths, ())
        count = len(paths.gain) if isinstance(paths, Paths) else paths
        checks.integer("The number of paths", count, 1, path_stream.SLOTS)
        self._paths = paths

    def set_snr_db(self, snr_db: float) -> None:
        """Change the SNR, while running too."""
        self._variance = noise_variance(snr_db)

    def process(self, *batches: np.ndarray) -> list[np.ndarray]:
        (sent,), variance = batches, self._variance
        paths = self._draw(len(sent))
        received = noise(self._noise_rng, sent.shape, variance)
        with np.errstate(invalid="ignore"):
            received.view(np.float32)[:] += apply_channel(self._waveform, sent, paths).view(
                np.float32
            )
        truth = path_stream.pack(paths)
        truth[:, 0] = variance
        return [received, truth]

    def _draw(self, symbols: int) -> Paths:
        w, paths = self._waveform, self._paths
        if isinstance(paths, Paths):
            return per_symbol(w, paths, (symbols,))
        return random_paths(
            w, self._path_rng, symbols, count=paths, fractional_delay=self._fractional_delay
        )
