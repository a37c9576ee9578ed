"""Symbols sent through the library's link, for tests of what comes after the channel."""

from typing import NamedTuple

import numpy as np

import gr_afdm as afdm
from gr_afdm.methods import MODULATIONS
from tests import air


class Sent(NamedTuple):
    paths: afdm.Paths
    bits: np.ndarray
    bins: np.ndarray
    noise: float


def through(w, x, paths):
    sent = afdm.add_prefix(w, afdm.idaft(w, x))
    return afdm.daft(w, afdm.remove_prefix(w, afdm.apply_channel(w, sent, paths)))


def send(w, snr_db, symbols=500, modulation="qpsk", paths=None, seed=1, **draw):
    rng = np.random.default_rng(seed)
    paths = paths or afdm.random_paths(w, rng, symbols, **draw)
    bits = rng.integers(2, size=(symbols, w.data_length * MODULATIONS[modulation]))
    y = through(w, afdm.insert_pilot(w, afdm.map_bits(bits, modulation)), paths)
    noise = 10 ** (-snr_db / 10)
    return Sent(paths, bits, y + air.noise(rng, y.size, noise).reshape(y.shape), noise)


def nmse_db(w, true, estimated):
    return 10 * np.log10(np.mean(afdm.channel_error(w, true, estimated)))
