"""An LMMSE that knows the pilot's guard to be empty."""

import numpy as np
import scipy.linalg

from gr_afdm.channel.matrix import check_dense
from gr_afdm.channel.taps import delay_line, has_fraction
from gr_afdm.detection.banded_system import LEAST_GAIN
from gr_afdm.detection.lmmse import Detection, Prior
from gr_afdm.detection.system import matrix_in_time
from gr_afdm.dsp.daft import daft, idaft
from gr_afdm.dsp.pilot import data_bins, insert_pilot
from gr_afdm.methods import takes
from gr_afdm.paths import Paths
from gr_afdm.waveform import Waveform

_LEAST_LOADING = 1e-13  # of the channel's power


@takes("prior", "antennas", "any-modulation")
def lmmse_guard(
    waveform: Waveform,
    bins: np.ndarray,
    paths: Paths,
    noise: np.ndarray,
    modulation: str,
    *,
    prior: Prior | None = None,
) -> Detection:
    """x̂ = (DᴴD + σ²I)⁻¹Dᴴ(y − H x_pilot), where D is the columns of H that carry data.

    `lmmse` solves for all N bins, as the paper does, which keeps its matrix banded in time. This
    one has fewer unknowns and makes fewer errors, but its solve is dense: O(N³) for each symbol.
    """
    check_dense(waveform)
    count, length, received = len(noise), waveform.data_length, idaft(waveform, bins)
    lines = [delay_line(waveform, fractional) for fractional in has_fraction(paths).tolist()]
    mean, spread = prior or (np.zeros((count, length), np.complex64), np.ones(count))
    symbols, shortfall = np.empty((count, length), complex), np.empty(count)
    for row, known in enumerate(insert_pilot(waveform, mean)):
        antennas = range(row, len(bins), count)
        in_time = np.vstack([matrix_in_time(waveform, lines[i], paths[i]) for i in antennas])
        matrix = daft(waveform, in_time.conj()).conj()  # from sent bins to received samples
        columns = data_bins(waveform, matrix)
        gram = columns.conj().T @ columns
        loading = max(noise[row] / spread[row], _LEAST_LOADING * gram.trace().real / length, 1e-300)
        factor = np.linalg.cholesky(gram / loading + np.eye(length))
        root = scipy.linalg.lapack.ztrtri(factor, lower=True)[0]
        matched = columns.conj().T @ (received[antennas].ravel() - matrix @ known) / loading
        symbols[row] = root.conj().T @ (root @ matched)
        shortfall[row] = np.vdot(root, root).real / length
    gain = np.maximum(1 - shortfall, LEAST_GAIN)
    unbiased = (mean + symbols / gain[:, None]).astype(np.complex64)
    return Detection(unbiased, spread * np.maximum(shortfall, 1e-12) / gain, gain)
