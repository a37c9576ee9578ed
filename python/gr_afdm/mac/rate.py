"""Choose a direction's scheme from the SINR that its receiver reports, and its burst length from
its losses."""

import math
from bisect import bisect_right
from functools import lru_cache

from gr_afdm.link.format import peaks
from gr_afdm.link.format.burst import Header
from gr_afdm.link.format.shaping import burst_chips
from gr_afdm.link.schemes import MAX_PAYLOAD, SCHEMES
from gr_afdm.waveform import Waveform

AUTO = "auto"
AUTO_SCHEMES = sorted((mcs for mcs in SCHEMES if mcs.startswith("ldpc-")), key=peaks.bits_per_cell)

LONGEST_BURST = 19_000
"""In chips. Its preamble and header then take a tenth, and a ping waits for it at most twice."""

_SHORTEST_BURST = 6_000  # chips
_BURST_OVERHEAD = 1_800  # chips of preamble, headers and gap
_LEAST_FRAME = 128  # bytes, which leave room for data beside the longest report
_PLAIN_PAPR_DB = 8.9
_SNR_SECONDS = 0.04  # over which reports are averaged
_LOSS_FRAMES = 50  # over which losses are averaged
# The margin settles where a tenth of the frames are damaged. On a selective channel that is below
# 0: retries gain on the first pass, whose SINR also takes the peaks' distortion for white noise.
_MARGIN_UP_DB, _MARGIN_DOWN_DB, _MARGIN_RANGE_DB = 0.27, 0.03, (-2.5, 6.0)


def needed_sinr_db(mcs: str) -> float:
    """Shannon's limit for the scheme's bits in a data symbol, and the LDPC code's gap to it."""
    bits = peaks.bits_per_cell(mcs)
    return 10 * math.log10(2**bits - 1) + 1 + 0.2 * bits


class RateControl:
    """One direction's scheme and burst length.

    It follows the channel's peak power over its noise. That does not change with the scheme, as
    the mean power and the distortion of lowered peaks do.

    Args:
        mcs: A scheme, or "auto".
        papr: As for `Frame`. With "auto" for the scheme, None means "auto".
    """

    def __init__(self, waveform: Waveform, mcs: str, papr: peaks.Papr) -> None:
        self._waveform = waveform
        self._schemes = AUTO_SCHEMES if mcs == AUTO else [mcs]
        self.papr = AUTO if mcs == AUTO and papr is None else peaks.check_papr(papr)
        self.scheme = self.slowest = self._schemes[0]
        self._peak_snr_db, self._reported_at, self._margin_db = 0.0, -math.inf, 0.5
        self._lost, self._chips = 0.0, float(LONGEST_BURST)  # moving means over data frames

    def add_report(self, mcs: str, sinr_db: float, damaged: int, now: float) -> None:
        """A frame of that scheme had that SINR, and so many were damaged since the last report."""
        ratio_db, distortion = self._peak_figures(mcs)
        noise = 10 ** (-sinr_db / 10) - distortion
        measured = -10 * math.log10(max(noise, distortion / 3)) + ratio_db
        if noise < distortion / 3:  # The distortion hides the noise, so this is a lower bound.
            measured = max(measured, self._peak_snr_db)
        weight = 1 - math.exp((self._reported_at - now) / _SNR_SECONDS)
        self._peak_snr_db += weight * (measured - self._peak_snr_db)
        self._reported_at = now
        unexplained = damaged if sinr_db >= needed_sinr_db(mcs) + _MARGIN_RANGE_DB[0] else 0
        self._move_margin(unexplained * _MARGIN_UP_DB)

    def add_result(self, chips: float, arrived: bool) -> None:
        """A frame with data came whole or did not, for whatever reason."""
        self._lost += ((not arrived) - self._lost) / _LOSS_FRAMES
        self._chips += (chips - self._chips) / _LOSS_FRAMES
        if arrived:
            self._move_margin(-_MARGIN_DOWN_DB)

    def frame_size(self) -> int:
        """The bytes of a full frame.

        With o chips of overhead and losses at λ a chip, a burst of T chips carries
        (1 − o/T) exp(−λT) of the scheme's rate. This takes the T at which that is largest.
        """
        between_losses = self._chips / -math.log1p(-min(max(self._lost, 1e-6), 0.99))
        best = _BURST_OVERHEAD / 2 * (1 + math.sqrt(1 + 4 * between_losses / _BURST_OVERHEAD))
        chips = min(max(round(best, -3), _SHORTEST_BURST), LONGEST_BURST)
        return bytes_within(self._waveform, self.scheme, chips, _LEAST_FRAME)

    def scheme_for(self, size: int) -> str:
        """The most robust scheme that sends so many bytes as quickly as `scheme` does."""
        w, chips = self._waveform, frame_chips(self._waveform, self.scheme, size)
        return next(mcs for mcs in self._schemes if frame_chips(w, mcs, size) <= chips)

    def _move_margin(self, change_db: float) -> None:
        low, high = _MARGIN_RANGE_DB
        self._margin_db = min(max(self._margin_db + change_db, low), high)
        self.scheme = next(filter(self._works, reversed(self._schemes)), self.slowest)

    def _works(self, mcs: str) -> bool:
        ratio_db, distortion = self._peak_figures(mcs)
        noise = 10 ** ((ratio_db - self._peak_snr_db) / 10)
        return -10 * math.log10(noise + distortion) >= needed_sinr_db(mcs) + self._margin_db

    def _peak_figures(self, mcs: str) -> tuple[float, float]:
        """A burst's peak power over its mean in dB, and its distortion over its mean."""
        ratio_db = math.inf if self.papr is None else peaks.papr_db(self.papr, mcs)
        return min(ratio_db, _PLAIN_PAPR_DB), peaks.distortion(min(ratio_db, _PLAIN_PAPR_DB))


def frame_chips(waveform: Waveform, mcs: str, size: int) -> int:
    """The length of the burst that carries so many bytes."""
    return burst_chips(waveform, Header(size, mcs, 0))


@lru_cache(maxsize=512)
def bytes_within(waveform: Waveform, mcs: str, chips: float, least: int) -> int:
    """The most bytes that a burst of so many chips holds, or that one of `least` bytes does."""
    chips = max(chips, frame_chips(waveform, mcs, least))
    sizes = range(1, MAX_PAYLOAD + 1)
    return bisect_right(sizes, chips, key=lambda size: frame_chips(waveform, mcs, size))
