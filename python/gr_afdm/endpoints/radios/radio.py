"""The interface that every radio driver implements, and the checks that the drivers share."""

import contextlib
import logging
import re
from collections.abc import Callable, Sequence
from typing import Any

from gr_afdm import checks
from gr_afdm.endpoints.radios.tuning import Tuning

log = logging.getLogger("gr_afdm")

Ranges = Sequence[tuple[float, float]]
"""The values that a setting can take: intervals, of which some may be single values."""

LENGTH_TAG = "afdm_burst_length"
"""The key of the tag that gives a transmitter the samples in a burst."""

_FILTER_MARGIN = 1.4  # over the signal's bandwidth, for a carrier offset and the filter's edges
_TUNING_TOLERANCE = 1e3  # Hz


class Radio:
    """One direction of a radio: a driver's GNU Radio block, and what the modem must know of it.

    A subclass checks its arguments when it is made. `open_radio` then calls `connect`, `set_rate`
    and `tune`, and a `Station` calls `fit_filter`, `started`, `stopping` and `close`.

    Attributes:
        block: A sink with one input, or a source with one output for each of `channels`.
        sample_rate: The true rate, in samples a second.
        frequency: The true frequency at the centre of the samples, in hertz.
        shift: Where the signal lies in the samples, in hertz.
        live: The source loses samples if they are not read in time.
        endless: The source has failed if its samples end.
        continuous: The sink needs samples all the time, and so zeros between bursts.
        queued: The samples that such a sink has taken, at most, before they go on the air.
        status_port: The sink's message port for UHD's reports on bursts.
        lead_in: Seconds of silence that the sink gets before each burst.
    """

    module = package = ""  # the driver's Python module, and the Debian package that has it
    continuous = False
    live = endless = True
    rate_is_guess = False
    queued = 0
    status_port: str | None = None
    lead_in = 0.0
    _sent_before_close = 0

    def __init__(self, name: str, transmit: bool, tuning: Tuning) -> None:
        self.name, self.transmit, self.tuning = name, transmit, tuning
        self.arguments = name.partition(":")[2].strip()
        self.block: Any = None
        self.channels = len(tuning.channels)
        self.sample_rate = self.frequency = self.shift = 0.0
        if transmit and self.channels > 1:
            raise ValueError(f"--channel is {tuning.channel}. A transmitter uses one channel.")
        if tuning.lead_in is not None:
            self.lead_in = tuning.lead_in

    def default_rate(self, chip_rate: float) -> float:
        """The sample rate to ask for when the user gives none."""
        return 2 * chip_rate

    def connect(self, driver: Any, rate: float) -> None:
        """Open the device, and make `block`. `driver` is the module that `module` names."""
        raise NotImplementedError

    def set_rate(self, rate: float) -> float:
        """Set a rate near `rate`, and return the one that the device reports."""
        raise NotImplementedError

    def tune(self) -> None:
        """Apply `tuning`, except for the filter, and set `frequency` and `shift`."""
        raise NotImplementedError

    def filter_widths(self) -> Ranges:
        """The widths that the analog filter can have, in hertz; none if it is fixed."""
        return []

    def set_filter(self, width: float) -> None:
        """Give the analog filter one of those widths."""
        raise NotImplementedError

    def samples_taken(self) -> int:
        """How many samples a running sink has taken."""
        return int(self.block.nitems_read(0))

    def samples_sent(self) -> int:
        """How many samples a sink has passed on to the radio, also after `close`."""
        if self.block is None:
            return self._sent_before_close
        return self.samples_taken() - self.queued

    def started(self) -> None:
        """Called once the flowgraph runs."""

    def stopping(self) -> None:
        """Called, maybe more than once, when the driver is about to stop."""

    def mute(self) -> None:
        """Called when the driver will not stop."""

    def close(self) -> None:
        """Called after the driver has stopped, for which a sink sends what it had queued."""
        if self.transmit:
            self._sent_before_close = self.samples_taken()
        self.release()

    def release(self) -> None:
        """Drop every reference to the driver's blocks. Their destructors close the device."""
        self.block = None

    def fit_filter(self, bandwidth: float, shift: float) -> None:
        """Set the analog filter for a signal that lies `shift` hertz off centre in the samples."""
        # `shift` includes the oscillator's offset, unless the radio takes that out by itself.
        offset = abs(shift - self.shift - self.tuning.lo_offset)
        asked, widths = self.tuning.bandwidth, self.filter_widths()
        if not widths:
            if asked is not None:
                log.warning("%s has no filter to set, so it ignores --bandwidth.", self.name)
            return
        width = at_least(round(asked or _FILTER_MARGIN * bandwidth + 2 * offset), widths)
        if width < (needed := bandwidth + 2 * offset):
            message = "The filter of %s is %.6g Hz wide, which cuts the signal. It needs %.6g."
            log.warning(message, self.name, width, needed)
        try:
            self.set_filter(width)
        except RuntimeError as error:
            raise ValueError(f"Cannot set the filter of {self.name}: {error}") from None

    def argument(self, key: str) -> str | None:
        """The value of KEY=VALUE in the device's arguments, unless it is empty."""
        return argument_of(f":{self.arguments}", key)

    def chosen_gain(self, low: float, high: float) -> float:
        """The user's gain, if it is in this range, or else the default."""
        if self.tuning.gain is None:
            return low if self.transmit else (low + high) / 2
        return check_range("--gain", self.tuning.gain, low, high)

    def check_tuned(self, wanted: float, reported: float) -> None:
        """Refuse to go on at a frequency other than the one that was asked for."""
        if not abs(reported - wanted) <= _TUNING_TOLERANCE:
            advice = "a smaller --lo-offset" if self.tuning.lo_offset else "another --frequency"
            raise ValueError(
                f"{self.name} tuned to {reported:.10g} Hz, not to {wanted:.10g}. Try {advice}."
            )

    def choose(
        self, option: str, value: str | None, choices: Sequence[str], select: Callable[[str], Any]
    ) -> None:
        """Select the user's antenna, clock or time source, if there is one, in any letter case."""
        if value is None:
            return
        if not choices:
            log.warning("%s lists no choice of %s, and may ignore %s.", self.name, option, value)
            with contextlib.suppress(ValueError):
                select(value)
            return
        matching = (choice for choice in choices if choice.lower() == value.lower())
        select(checks.choice(option, next(matching, value), choices))


def argument_of(name: str, key: str) -> str | None:
    """The value of KEY=VALUE in a radio's name, unless it is empty."""
    match = re.search(rf"(?:^|,)\s*{key}\s*=\s*([^,]*[^,\s])", name.partition(":")[2])
    return match[1] if match else None


def check_range(option: str, value: float, low: float, high: float) -> float:
    """Return `value` if it is within a driver's limits, which may have rounding errors."""
    return checks.number(option, value, round(low, 3), round(high, 3))


def at_least(value: float, ranges: Ranges) -> float:
    """The lowest value in `ranges` that is not below `value`, or else the highest."""
    enough = [max(value, low) for low, high in ranges if value <= high]
    return min(enough) if enough else max(high for _, high in ranges)
