"""Say why packets are lost, from the preambles of bursts that failed.

Receiving only keeps a few of those preambles. They are measured when someone asks.
"""

import dataclasses
import math
import threading
from collections import Counter
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from gr_afdm.dsp.qam import bits_per_symbol
from gr_afdm.link.design import SPARE_CHIPS, design
from gr_afdm.link.format.burst import Header
from gr_afdm.link.sounding import Sounding, sound
from gr_afdm.link.sync.bursts import PreambleDetection
from gr_afdm.waveform import Waveform

MAX_EXAMINED = 12

_HEALTHY_LOSS = 0.02  # of the bursts: so few need no explanation
_LEAST_VOTES = 0.4  # of the bursts examined
_GAP_DB = 4.0  # from Shannon's limit to the SNR that a scheme needs
_MARGIN = 10.0  # A fault this many times below the noise that a scheme can bear is harmless.
_DISTORTION = 0.18  # of the data's power, for each unit of `Sounding.compression`
_DOPPLER_SPARE = 1.1
_LEAST_DATA_SHARE = 0.4  # of the bins, for a wider guard to be the advice
_NO_WAVEFORM = {
    "delay": "No waveform covers that: use a lower --chip-rate.",
    "doppler": "No waveform covers that: use a higher --chip-rate.",
    "delay+doppler": "No waveform covers both: use a lower --frequency.",
}
_FLAGS = {
    "subcarriers": "--subcarriers",
    "max_delay": "--max-delay",
    "max_doppler": "--max-doppler",
    "doppler_guard": "--doppler-guard",
    "pilot_boost_db": "--pilot-boost",
    "pilot_guard": "--pilot-guard",
}


class Finding(NamedTuple):
    """What one failed burst's preamble shows.

    Attributes:
        causes: "overdrive", or either or both of "delay" and "doppler", or none.
        delay: From the first path that matters to the last, in chips.
        doppler: Half the spread of their shifts, in cycles a chip.
    """

    causes: tuple[str, ...]
    snr_db: float
    delay: float = 0.0
    doppler: float = 0.0


class Failures:
    """Keeps a few failed bursts' preambles, evenly spaced over a run of any length.

    Any thread may call its methods.
    """

    def __init__(self, waveform: Waveform) -> None:
        self._waveform, self._lock = waveform, threading.Lock()
        self._kept: list[tuple[PreambleDetection, Header | None]] = []
        self._count, self._stride = 0, 1

    def add(self, detection: PreambleDetection, header: Header | None = None) -> None:
        """Take note of a burst whose CRC failed, or that has no readable header."""
        with self._lock:
            if self._count % self._stride == 0:
                self._kept.append((detection._replace(samples=detection.samples.copy()), header))
                if len(self._kept) > MAX_EXAMINED:
                    self._kept, self._stride = self._kept[::2], 2 * self._stride
            self._count += 1

    def diagnose(self, delivered: int) -> dict[str, Any] | None:
        """`conclude` from the preambles kept; None if at most 2% of the bursts failed."""
        with self._lock:
            kept, failed = list(self._kept), self._count
        if failed <= _HEALTHY_LOSS * (failed + delivered):
            return None
        return conclude(self._waveform, [examine(self._waveform, *each) for each in kept])


def examine(waveform: Waveform, detection: PreambleDetection, header: Header | None) -> Finding:
    """Whether a fault explains a burst's loss. It must outweigh half of the noise to count."""
    each = (
        sound(antenna, detection.start, detection.frequency, waveform.air_rolloff)
        for antenna in detection.samples
    )
    found = min(filter(None, each), key=lambda sounding: sounding.noise, default=None)
    if found is None:
        return Finding((), -math.inf)
    snr_db, bearable = -10 * math.log10(max(found.noise, 1e-10)), _bearable_noise(header)
    least = max(found.noise / 2, bearable / _MARGIN)
    # This comes first: distortion looks like more noise, and like more paths.
    if _DISTORTION * found.compression > least:
        return Finding(("overdrive",), snr_db)
    least = max(least, found.unexplained / 2)
    # A shift is received up to half a subcarrier past the window, and a delay half a chip.
    delays, shifts = waveform.max_delay + 0.5, (2 * waveform.max_doppler + 1) / waveform.subcarriers
    if found.phase_noise or found.noise > bearable or _outside(found, delays, shifts) < least:
        return Finding((), snr_db)
    outside = {"delay": _outside(found, delays, 1), "doppler": _outside(found, math.inf, shifts)}
    causes = tuple(cause for cause, power in outside.items() if power > least / 2)
    order = np.argsort(found.power)
    strong = order[np.cumsum(found.power[order]) > max(min(least / 4, 0.01), found.unexplained / 4)]
    return Finding(causes, snr_db, np.ptp(found.delay[strong]), np.ptp(found.doppler[strong]) / 2)


def conclude(waveform: Waveform, findings: list[Finding]) -> dict[str, Any]:
    """The cause that the findings agree on. docs/packet-radio.md describes each key."""
    votes = Counter(cause for finding in findings for cause in finding.causes)
    windowed = [finding for finding in findings if set(finding.causes) - {"overdrive"}]
    result: dict[str, Any] = dict.fromkeys(
        ("cause", "advice", "options", "delay_spread_s", "doppler_hz")
    )
    result |= {"examined": len(findings), "snr_db": float(np.median([f.snr_db for f in findings]))}
    least = _LEAST_VOTES * len(findings)
    if votes["overdrive"] >= max(least, len(windowed)):
        advice = (
            "The input is overdriven: the signal is clipped or compressed. Lower --gain at the "
            "receiver or, if that does not help, at the transmitter."
        )
        return result | {"cause": "overdrive", "advice": advice}
    if len(windowed) < least:
        return result
    causes = [cause for cause in ("delay", "doppler") if votes[cause] >= len(windowed) / 4]
    delay, doppler = (
        float(max(getattr(finding, name) for finding in windowed)) for name in ("delay", "doppler")
    )
    rate, spacing = waveform.chip_rate, waveform.subcarrier_spacing
    facts = {
        "delay": f"echoes span {1e6 * delay / rate:.3g} µs, "
        f"and the waveform covers {1e6 * waveform.max_delay / rate:.3g} µs",
        "doppler": f"Doppler shifts span ±{doppler * rate / 1e3:.3g} kHz, "
        f"and the waveform covers ±{waveform.max_doppler * spacing / 1e3:.3g} kHz",
    }
    fact = "; ".join(facts[cause] for cause in causes)
    options = _options(waveform, delay * ("delay" in causes), doppler * ("doppler" in causes))
    remedy = f"Use {' '.join(options)} at both ends." if options else _NO_WAVEFORM["+".join(causes)]
    return result | {
        "cause": "+".join(causes),
        "advice": f"{fact[0].upper()}{fact[1:]}. {remedy}",
        "options": options,
        "delay_spread_s": delay / rate,
        "doppler_hz": doppler * rate,
    }


def _bearable_noise(header: Header | None) -> float:
    """Roughly the noise, over the signal, at which a burst's scheme starts to fail."""
    bits = 1.0 if header is None else bits_per_symbol(header.modulation) * Fraction(header.rate)
    return 10 ** (-_GAP_DB / 10) / (2 ** float(bits) - 1)


def _outside(found: Sounding, delays: float, shifts: float) -> float:
    """The power that a window of this size misses, where it is best placed."""
    late, high = (values - values[:, None] for values in (found.delay, found.doppler))
    inside = ((late >= 0) & (late <= delays)) * found.power @ ((high >= 0) & (high <= shifts)).T
    return 1 - float(inside.max())


def _options(current: Waveform, delay: float, doppler: float) -> list[str] | None:
    """The fewest options that, added to the user's, cover these chips and cycles a chip."""
    max_delay = max(round(delay) + SPARE_CHIPS, current.max_delay)
    covered = current.max_doppler / current.subcarriers
    presets = {
        name: dataclasses.replace(Waveform.preset(name), chip_rate=current.chip_rate)
        for name in ("paper", "sdr", "wide-doppler")
    }
    # The user's own changes would override a preset, so only an unchanged one is swapped.
    bases: list[tuple[list[str], Waveform]] = [([], current)]
    if current in presets.values():
        bases += [(["--preset", name], presets[name]) for name in ("sdr", "wide-doppler")]
    for chosen, base in bases:
        if max(doppler, covered) > base.max_doppler / base.subcarriers:
            continue
        try:
            wider = dataclasses.replace(base, max_delay=max(max_delay, base.max_delay))
        except ValueError:
            continue
        if wider.data_length >= _LEAST_DATA_SHARE * wider.subcarriers and wider != current:
            return chosen + _changes(base, wider)
    chosen, base = bases[1] if current == presets["paper"] else bases[0]
    fixed = {} if base.pilot_guard is None else {"pilot_guard": 0}  # No option unsets it.
    try:
        designed = design(
            1.0, max(max_delay - SPARE_CHIPS, 0), max(_DOPPLER_SPARE * doppler, covered), **fixed
        )
    except ValueError:
        return None
    return chosen + _changes(base, designed)


def _changes(old: Waveform, new: Waveform) -> list[str]:
    changed = [field for field in _FLAGS if getattr(old, field) != getattr(new, field)]
    return [word for field in changed for word in (_FLAGS[field], f"{getattr(new, field):g}")]
