"""Each case is one on which a heuristic of the joint estimator earns its place.

Beside each limit is the NMSE in dB without that heuristic.
"""

from dataclasses import replace

import numpy as np
import pytest

import gr_afdm as afdm
from gr_afdm.estimation.joint.estimator import burst_segments, track
from tests.estimation.joint.test_segments import heard, steady_rays
from tests.links import nmse_db, send

PAPER, SDR, WIDE = map(afdm.Waveform.preset, ("paper", "sdr", "wide-doppler"))
NARROW_GUARD = afdm.Waveform(256, 2, 2, doppler_guard=1)

SYMBOL_CASES = {  # waveform, SNR in dB, paths, limit
    "fitting before judging; a refit at lower noise": (NARROW_GUARD, 30, 5, -42),  # −36; −39
    "leniency; the noise from the quiet bins": (PAPER, 25, 40, -29),  # −27.4; −25 or worse
    "turning down the leakage": (PAPER, 30, 5, -48),  # −45.6
}


@pytest.mark.parametrize("name", SYMBOL_CASES)
def test_a_symbol_alone(name):
    w, snr_db, count, limit = SYMBOL_CASES[name]
    sent = send(w, snr_db, 100 if count > 10 else 300, count=count)
    assert nmse_db(w, sent.paths, afdm.estimate_paths(w, sent.bins, "joint")) < limit


def test_a_prior_keeps_close_paths_from_cancelling_each_other():
    """Without it the gains hold six times the channel's power."""
    found = afdm.estimate_paths(
        SDR, send(SDR, 25, 60, count=40, fractional_delay=True).bins, "joint"
    )
    assert (abs(found.gain) ** 2).sum(axis=1).mean() < 1.5


def burst_nmse(w, rng, noise, change=lambda paths: paths):
    truths = [change(steady_rays(w, rng, 8)) for _ in range(30)]
    fields = ([getattr(one, name) for one in truths] for name in ("gain", "delay", "doppler"))
    true = afdm.Paths(*map(np.concatenate, fields))
    return nmse_db(w, true, track(w, heard(w, rng, true, noise), burst_segments(range(0, 241, 8))))


def test_pooled_gains_refine_the_doppler_and_may_scatter_by_chance(rng):
    assert burst_nmse(WIDE, rng, 0.01) < -21.2  # −20.7 and −21.05; −21.1 with one step to the tone


def test_a_step_to_the_tone_never_lands_on_its_alias(rng):
    """Close paths make a poor first Doppler. Unlimited steps leave an error of 0.7."""
    time, doppler = np.arange(1600)[:, None] % 8, np.array([-5.11, -4.71, -3.7])
    cycles = (
        rng.random((200, 3)).repeat(8, 0) + doppler * time * WIDE.symbol_length / WIDE.subcarriers
    )
    gain = [0.32, 0.36, 0.72] * np.exp(2j * np.pi * cycles)
    true = afdm.Paths(*np.broadcast_arrays(gain, [3.82, 4.12, 4.14], doppler))
    found = track(WIDE, heard(WIDE, rng, true, 0.05), burst_segments(range(0, 1601, 8)))
    assert afdm.channel_error(WIDE, true[::8], found[::8]).max() < 0.5


def test_at_a_high_snr_each_symbol_has_its_own_doppler(rng):
    def accelerating(paths):
        return replace(paths, doppler=paths.doppler + 0.005 * np.arange(8)[:, None])

    assert burst_nmse(SDR, rng, 1e-4, accelerating) < -52.6  # −52.25


@pytest.mark.parametrize("doppler", [2.9, 5.2])
def test_a_path_is_found_in_the_doppler_guard(doppler):
    true = afdm.Paths([1, 0.8], [1, 3], [-doppler, doppler])
    found = afdm.estimate_paths(PAPER, send(PAPER, 20, 20, paths=true).bins, "joint")
    assert nmse_db(PAPER, true, found) < -38
