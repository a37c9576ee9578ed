"""The chirp-periodic prefix."""

import numpy as np

from gr_afdm import checks
from gr_afdm.waveform import Waveform


def add_prefix(waveform: Waveform, symbols: np.ndarray) -> np.ndarray:
    """Prepend the chirp-periodic prefix, so that a delay acts as a cyclic shift.

    A waveform with a pulse also gets a suffix, by the same rule.

    Args:
        symbols: Time-domain symbols, shape (..., N).

    Returns:
        Shape (..., symbol_length).
    """
    symbols = checks.symbols("symbols", symbols, waveform.subcarriers)
    return extend(symbols, waveform.prefix_length, waveform.suffix_length)


def remove_prefix(waveform: Waveform, symbols: np.ndarray) -> np.ndarray:
    """Keep the N samples after the prefix: shape (..., symbol_length) becomes (..., N)."""
    symbols = checks.symbols("symbols", symbols, waveform.symbol_length)
    return symbols[..., waveform.prefix_length :][..., : waveform.subcarriers]


def extend(symbols: np.ndarray, before: int, after: int) -> np.ndarray:
    """Continue symbols to either side: s[n] = s[N + n] exp(−j2πc1(N² + 2Nn)).

    2Nc1 is an odd integer, so the factor is (−1)^N: a plain cyclic prefix when N is even.
    """
    length = symbols.shape[-1]
    head, tail = symbols[..., length - before :], symbols[..., :after]
    if length % 2:
        head, tail = -head, -tail
    return np.concatenate([head, symbols, tail], axis=-1)
