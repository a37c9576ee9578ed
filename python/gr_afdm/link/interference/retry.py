"""Suppress interference again after a failed CRC, with the decoder's help.

Suppression takes part of the signal with the interference, and misses what is weaker than the
signal. A failed decoding still tells most of what was sent. So the expected signal is subtracted,
the interference is taken out of the rest, and the expected signal is added back.
"""

import math

import numpy as np

from gr_afdm.channel.propagation import apply_channel
from gr_afdm.dsp.daft import idaft
from gr_afdm.dsp.pilot import insert_pilot
from gr_afdm.dsp.prefix import add_prefix
from gr_afdm.link.interference.suppression import Removal, suppress_residual
from gr_afdm.link.interference.suppressor import greatest
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

_WORTHWHILE = 0.25  # of the noise and error that are left
_LEAST_POWER = 0.004  # of the burst's: less harms no scheme, and may be the decoder's own errors


def suppress_again(
    waveform: Waveform, unsuppressed: np.ndarray, data: np.ndarray, paths: Paths
) -> tuple[np.ndarray, Removal | None]:
    """Clean one burst afresh.

    Args:
        unsuppressed: Its chips with all their interference: (antennas, symbols, symbol_length).
        data: The mean of each data symbol: (symbols, data_length).
        paths: A row for each symbol, with each antenna's rows after the last one's.

    Returns:
        The chips, shape (antennas · symbols, symbol_length), and what was removed from them.
    """
    w, antennas = waveform, len(unsuppressed)
    sent = add_prefix(w, idaft(w, insert_pilot(w, data.astype(np.complex64))))
    expected = apply_channel(w, np.tile(sent, (antennas, 1)), paths).reshape(unsuppressed.shape)
    body = slice(w.prefix_length, w.prefix_length + w.subcarriers)
    chips, removal = suppress_with_known_signal(unsuppressed, expected, body)
    return chips.reshape(-1, w.symbol_length), removal


def suppress_with_known_signal(
    unsuppressed: np.ndarray, expected: np.ndarray, judged: slice = slice(None)
) -> tuple[np.ndarray, Removal | None]:
    """Clean one burst afresh. Returns its chips, and what was removed from them.

    Args:
        unsuppressed: Its chips with all their interference: (antennas, symbols, symbol_length).
        expected: The same shape: the decoder's mean of what was sent, through the channel.
        judged: The chips of a symbol that `expected` describes. A prefix also holds the last
            symbol's echoes.
    """
    chips, removals = unsuppressed.copy(), []
    for received, signal in zip(chips, expected, strict=True):
        before = (received - signal).astype(np.complex64)
        flat, removal = suppress_residual(before.ravel(), _power(signal))
        after = flat.reshape(before.shape)
        removed = _power(before[:, judged]) - _power(after[:, judged])
        least = max(_WORTHWHILE * _power(after[:, judged]), _LEAST_POWER * _power(signal))
        if removal and removed > least:
            received[:] = signal + after
            removals.append(removal._replace(power_db=10 * math.log10(removed / _power(received))))
    return chips, greatest([*removals])


def _power(chips: np.ndarray) -> float:
    return max(float(np.vdot(chips, chips).real) / chips.size, 1e-30)
