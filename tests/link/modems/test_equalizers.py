"""Each waveform's transform and equalizer, against dense matrices."""

import numpy as np
import pytest
import scipy.linalg

from gr_afdm import Paths, Waveform
from gr_afdm.link.format.layouts import symbol_layout
from gr_afdm.link.modems.base import SoftData
from gr_afdm.link.modems.block import block_lmmse
from gr_afdm.link.modems.ofdm import ici_lmmse, one_tap
from gr_afdm.link.modems.pilot_aided import Received
from gr_afdm.link.schemes import KINDS
from tests import air, dense


def modulation_matrix(layout, kind):
    """The textbook's, from bins to chips without prefixes."""
    w, size = layout.waveform, layout.waveform.subcarriers
    n, m = np.ogrid[:size, :size]
    if kind == "afdm":
        return np.exp(2j * np.pi * (w.c1 * n**2 + w.c2 * m**2 + n * m / size)) / np.sqrt(size)
    if kind == "ocdm":
        return np.exp(1j * np.pi / 4 - 1j * np.pi * (n - m) ** 2 / size) / np.sqrt(size)
    blocks, length = layout.shape
    if kind == "otfs":
        return np.kron(scipy.linalg.dft(blocks, "sqrtn").conj(), np.eye(length))
    return np.kron(np.eye(blocks), scipy.linalg.dft(length, "sqrtn").conj())


def body_times(layout, kind):
    """The chips of a symbol that are no prefix, and the size of the blocks that they form."""
    w = layout.waveform
    if kind != "ofdm":
        return w.prefix_length + np.arange(w.subcarriers), w.subcarriers
    blocks, length = layout.shape
    starts = w.max_delay + 1 + np.arange(blocks) * (length + w.max_delay + 2)
    return (starts[:, None] + np.arange(length)).ravel(), length


@pytest.mark.parametrize("size", [256, 225])
@pytest.mark.parametrize("kind", KINDS)
def test_each_transform_is_its_textbook_definition(kind, size, rng):
    layout = symbol_layout(Waveform(size, 3, 1, 1), kind)
    bins = air.noise(rng, 2 * len(layout.pilots), 1).astype(np.complex64).reshape(2, -1)
    chips = layout.to_chips(bins)
    expected = bins @ modulation_matrix(layout, kind).T
    assert dense.error_db(chips[:, body_times(layout, kind)[0]], expected) < -100
    assert dense.error_db(layout.to_bins(chips), bins) < -100


def through_known_channels(kind, doppler, noise, rng, draws=4):
    """Five Rayleigh paths at whole delays, QPSK on every bin, and the dense LMMSE's estimates."""
    w = Waveform(512, 5, doppler, 0, pilot_guard=0)
    layout = symbol_layout(w, kind)
    (times, size), to_chips = body_times(layout, kind), modulation_matrix(layout, kind)
    sent = (rng.choice([-1, 1], (draws, 2 * len(times))) * 0.5**0.5).view(complex)
    gain = air.noise(rng, 5 * draws, 0.2).reshape(draws, 5)
    delay, shift = rng.integers(0, 6, gain.shape), rng.uniform(-doppler, doppler, gain.shape)
    bins, estimates, variances, n = [], [], [], np.arange(len(times))
    for draw in range(draws):
        in_time = np.zeros((len(n), len(n)), complex)
        for h, tau, nu in zip(gain[draw], delay[draw], shift[draw], strict=True):
            turns = nu * (times - w.prefix_length - tau) / w.subcarriers
            in_time[n, n - n % size + (n - tau) % size] += h * np.exp(2j * np.pi * turns)
        matrix = to_chips.conj().T @ in_time @ to_chips
        bins.append(matrix @ sent[draw] + air.noise(rng, len(n), noise))
        inverse = np.linalg.inv(matrix.conj().T @ matrix + noise * np.eye(len(n)))
        missed = noise * inverse.diagonal().real
        estimates.append(inverse @ (matrix.conj().T @ bins[-1]) / (1 - missed))
        variances.append(missed / (1 - missed))
    received = Received(np.complex64(bins), Paths(gain, delay, shift), np.full(draws, noise))
    return layout, received, sent, np.array(estimates), np.array(variances)


def wrong_bits(estimates, sent):
    return np.count_nonzero(estimates.astype(complex).view(float) * sent.view(float) < 0)


@pytest.mark.parametrize("doppler", [1, 8])
@pytest.mark.parametrize("kind", KINDS)
def test_with_the_channel_known_the_raw_errors_are_those_of_a_dense_lmmse(kind, doppler, rng):
    layout, received, sent, expected, variances = through_known_channels(kind, doppler, 0.16, rng)
    prior = SoftData(np.zeros((1, sent.shape[1]), np.complex64), np.ones(len(sent)))
    bins, variance = (ici_lmmse if kind == "ofdm" else block_lmmse)(layout, received, prior)
    assert wrong_bits(bins, sent) == pytest.approx(wrong_bits(expected, sent), abs=1)
    assert wrong_bits(expected, sent) > 50
    assert abs(np.log(variance.reshape(len(sent), -1) / variances)).mean() < 0.15


def test_one_tap_counts_the_ici_as_noise_and_cancels_what_it_knows_of_it(rng):
    layout, received, sent, *_ = through_known_channels("ofdm", 2, 1e-3, rng)
    bins, variance = one_tap(layout, received)
    assert np.mean(abs(bins - sent) ** 2 / variance) == pytest.approx(1, abs=0.3)
    bins, least = one_tap(layout, received, SoftData(np.complex64(sent), np.zeros(len(sent))))
    assert np.mean(abs(bins - sent) ** 2 / least) == pytest.approx(1, abs=0.1)
    assert np.median(variance / least) > 5
