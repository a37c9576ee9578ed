"""What the figures need of the bursts, gathered in constant memory."""

from collections import Counter, defaultdict

import numpy as np

from gr_afdm.experiment.analysis import Burst
from gr_afdm.experiment.plan import Names, Plan
from gr_afdm.experiment.scores import Totals, decibels

SNR_STEP_DB = 2.0
PAPR_DB = np.arange(0, 20, 0.1)
CONSTELLATION_AXIS = np.linspace(-1.7, 1.7, 51)

_CELLS = 8  # of the scattering function, to a chip and to a subcarrier
_MAX_POINTS = 2000  # in time; beyond this every second one is dropped
_PAPR_SHARE = 0.01


class PlotData:
    """Histograms and totals of the bursts of one pass.

    Attributes:
        by_snr: For each row of the results, the totals of its test packets by their own SNR.
        constellations: For each, a histogram of its equalized symbols: [imaginary, real].
        peaks: For each waveform, how many symbols had a PAPR from each of `PAPR_DB` to the next.
        scattering: The paths' power by their cell of delay and Doppler.
        cell: A cell's size, in seconds and hertz.
        history: An even selection of the bursts: (time, SNR, carrier offset, CRC held).
    """

    def __init__(self, plan: Plan) -> None:
        w, self._rate, self._bursts, self._stride = plan.waveform, plan.sample_rate, 0, 1
        self.by_snr = defaultdict[Names, defaultdict[float, Totals]](lambda: defaultdict(Totals))
        shape = (len(CONSTELLATION_AXIS),) * 2
        self.constellations = defaultdict[Names, np.ndarray](lambda: np.zeros(shape, int))
        self.peaks = defaultdict[str, np.ndarray](lambda: np.zeros(len(PAPR_DB), int))
        self.scattering = Counter[tuple[int, int]]()
        self.cell = 1 / w.chip_rate / _CELLS, w.subcarrier_spacing / _CELLS
        self.history: list[tuple[float, float, float, bool]] = []

    def add(self, burst: Burst) -> None:
        paths, snr = burst.sounding.paths, decibels(burst.sounding.snr)
        cells = np.rint([paths.delay / self.cell[0], paths.doppler / self.cell[1]]).astype(int)
        found = paths.gain != 0
        for cell, power in zip(
            cells[:, found].T.tolist(), abs(paths.gain[found]) ** 2, strict=True
        ):
            self.scattering[tuple(cell)] += power
        if self._bursts % self._stride == 0:
            good = next(iter(burst.outcomes.values())).reception.payload is not None
            self.history.append(
                (burst.arrival.sample / self._rate, snr, paths.carrier_offset, good)
            )
            if len(self.history) > _MAX_POINTS:
                self.history, self._stride = self.history[::2], 2 * self._stride
        self._bursts += 1
        if (sent := burst.sent) is None:
            return
        steps = np.searchsorted(PAPR_DB[1:], 10 * np.log10(sent.peak_ratios()))
        np.add.at(self.peaks[sent.header.waveform], steps, 1)
        for names, (reception, score, nmse) in burst.outcomes.items():
            assert score is not None
            self.by_snr[names][SNR_STEP_DB * round(snr / SNR_STEP_DB)].add(score, nmse_db=nmse)
            if score.error_power is not None:
                self._add_symbols(names, reception.first_pass.symbols.ravel()[sent.known :])

    def papr_exceeded(self, waveform: str) -> np.ndarray:
        """The share of a waveform's symbols whose PAPR is above each of `PAPR_DB`."""
        counts = self.peaks[waveform]
        return counts[::-1].cumsum()[::-1] / counts.sum()

    def papr_db(self, waveform: str) -> float | None:
        """The PAPR that one symbol in a hundred exceeds. None if there were fewer."""
        if waveform not in self.peaks or self.peaks[waveform].sum() * _PAPR_SHARE < 1:
            return None
        return round(float(PAPR_DB[self.papr_exceeded(waveform) > _PAPR_SHARE][-1]), 1)

    def _add_symbols(self, names: Names, symbols: np.ndarray) -> None:
        axis = CONSTELLATION_AXIS
        cells = np.rint((np.array([symbols.imag, symbols.real]) - axis[0]) / (axis[1] - axis[0]))
        inside = ((cells >= 0) & (cells < len(axis))).all(axis=0)
        np.add.at(self.constellations[names], tuple(cells[:, inside].astype(int)), 1)
