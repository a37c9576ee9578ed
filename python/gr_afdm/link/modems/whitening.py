"""Estimate the channel again while the data that cover the pilots are still uncertain.

Taking the decoder's means as known data barely corrects the channel, as they were fitted to the
wrong one. Here they are a prior, x = m + e with e of variance v. Then y − Hm has the covariance
C = vHHᴴ + σ², and σ²C⁻¹(y − Hm) is what the LMMSE's estimate x̂ leaves: y − Hx̂. Its correlation
with m is the likelihood's gradient, and the curvature is m's energy times the mean of σ²C⁻¹.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from gr_afdm.estimation.joint.diffuse import working_noise
from gr_afdm.link.format.burst import Header
from gr_afdm.link.modems.base import Modem, SoftData
from gr_afdm.link.modems.block import block_lmmse
from gr_afdm.link.modems.ofdm import ici_lmmse
from gr_afdm.link.modems.pilot_aided import RETRY_TOLERANCE, cavity, received_rows
from gr_afdm.link.modems.scattering import through
from gr_afdm.link.reception import Equalized

_LEAST_KEPT = 0.01


def reestimate_whitened(modem: Modem, header: Header, last: Equalized, data: SoftData) -> Equalized:
    """`Modem.reestimate` by one Newton step."""
    w, paths, antennas = modem.waveform, last.all_paths, last.antennas
    layout: Any = header.layout(w)
    (mean, variance), uncertain = cavity(last, data), data.variance.any(axis=1)
    if not uncertain.any():
        return modem.reestimate(header, last, data)
    noise, rows = working_noise(paths), np.tile(uncertain, antennas)
    received = received_rows(layout, modem.model, last.all_bins, paths, noise, uncertain)
    prior = SoftData(layout.insert_pilots(mean[uncertain]), variance[uncertain])
    lmmse = ici_lmmse if header.waveform == "ofdm" else block_lmmse
    unbiased, error = lmmse(layout, received, prior, RETRY_TOLERANCE)
    gain = 1 / (1 + error.reshape(len(error), -1) / prior.variance[:, None])
    step = layout.to_chips(((unbiased - prior.mean) * gain * layout.gain).astype(np.complex64))

    expected = modem.demodulate(header, modem.echo(header, mean, last))
    left, kept = last.all_bins - expected, np.ones(len(rows), np.float32)  # the mean of σ²C⁻¹
    left[rows] -= layout.to_bins(through(w, modem.model, np.tile(step, (antennas, 1)), paths[rows]))
    kept[rows] = np.tile(1 - gain.mean(axis=1) / antennas, antennas).clip(_LEAST_KEPT)
    # These bins are those of known data m, with the noise that the step leaves in the estimate.
    whitened = last._replace(all_bins=expected + left / kept[:, None])
    known = SoftData(mean, np.zeros(mean.shape, np.float32))
    paths = modem.reestimate(header, whitened, known).all_paths
    assert paths.noise_variance is not None
    return last._replace(all_paths=replace(paths, noise_variance=paths.noise_variance * kept))
