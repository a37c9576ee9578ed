"""What every driver must know of a HackRF, and its one direction through gr-osmosdr."""

import contextlib
import math
import os
import sys
from pathlib import Path
from typing import Any

from gr_afdm.dsp.resampler import MAX_RATIO
from gr_afdm.endpoints.radios.osmosdr import OsmosdrRadio, device_kind
from gr_afdm.endpoints.radios.radio import Radio, argument_of, at_least

RATES = [(2e6, 20e6)]
_ADVISED_RATE = 8e6  # Below it, the converter is outside its specification.

_TX_GAIN, _LNA_GAIN, _VGA_GAIN, _DEFAULT_RX_GAIN = 47, 40, 62, 36
_AMPLIFIER_GAIN, _AMPLIFIER_ON = 11, 14  # Its true gain; the one that the drivers take it for.

# The sink sends whole buffers only. It queues some, and libhackrf has four more on the USB.
_BUFFER_SAMPLES, _USB_BUFFERS = 131072, 4
_QUEUE_SECONDS, _FILE_QUEUE_SECONDS, _MAX_DELAY_SECONDS = 0.15, 0.3, 0.35
_RECEIVE_QUEUE_SECONDS = 1.0


def advised_rate(chip_rate: float) -> float:
    """The lowest rate that HackRF's maker advises, and at least two samples a chip."""
    return max(min(_ADVISED_RATE, MAX_RATIO * chip_rate), 2 * chip_rate)


def named_by(name: str) -> str | None:
    """The index, or the end of the serial number, of the HackRF that a name stands for, if any."""
    kind = name.partition(":")[0].lower()
    if kind == "osmosdr" and device_kind(name) == "hackrf":
        return argument_of(name, "hackrf") or "0"
    if kind == "soapy" and argument_of(name, "driver") == "hackrf":
        serial = argument_of(name, "serial")
        return serial.zfill(2) if serial else argument_of(name, "hackrf") or "0"
    return None


def gain_stages(radio: Radio) -> tuple[bool, int, int]:
    """Spread a radio's gain: whether the amplifier is on, and the next two stages' gains in dB.

    The amplifier is easily destroyed, so it comes on only when the others cannot give enough. A
    transmitter has one other stage.
    """
    most = _TX_GAIN if radio.transmit else _LNA_GAIN + _VGA_GAIN
    gain = round(radio.chosen_gain(0, most + _AMPLIFIER_ON))
    if radio.tuning.gain is None and not radio.transmit:
        gain = _DEFAULT_RX_GAIN
    amplified = gain > most
    gain = min(gain - _AMPLIFIER_GAIN * amplified, most)
    first = gain if radio.transmit else min(gain // 16 * 8, _LNA_GAIN)
    return amplified, first, gain - first


class HackRf(OsmosdrRadio):
    """osmosdr:hackrf=NUMBER or osmosdr:hackrf=SERIAL"""

    _filter: float | None = None
    _stopping = False

    def default_rate(self, chip_rate: float) -> float:
        return advised_rate(chip_rate)

    def connect(self, driver: Any, rate: float) -> None:
        buffers = self._set_buffers(self._queue_length(at_least(rate, RATES)))
        super().connect(driver, rate)
        if self.transmit:
            self.queued += (1 + buffers + _USB_BUFFERS) * _BUFFER_SAMPLES
        else:  # The source overruns its own buffer if it is asked for more than this at once.
            self.block.set_log_level("warn")  # or its blocks announce their new size
            self.block.set_min_output_buffer(_BUFFER_SAMPLES)

    def set_rate(self, rate: float) -> float:
        return super().set_rate(at_least(rate, RATES))

    def set_filter(self, width: float) -> None:
        self._filter = width

    def started(self) -> None:
        # The driver sets the rate last as it starts, and that sets the filter to 0.75 of the rate.
        if self._filter is not None:
            super().set_filter(self._filter)

    def stopping(self) -> None:
        """Keep the sink's `stop` from waiting for ever.

        It waits for the stream to end, but is woken just before libhackrf notes that end. If it
        runs at once, it misses the end, and nothing wakes it again. Linux does not let a thread
        of the batch policy preempt the thread that wakes it.
        """
        if self._stopping or not self.transmit or sys.platform != "linux":
            return
        self._stopping = True
        for thread in Path("/proc/self/task").iterdir():
            with contextlib.suppress(OSError):  # Threads end meanwhile.
                if (thread / "comm").read_bytes().startswith(b"hackrf_sink"):
                    os.sched_setscheduler(int(thread.name), os.SCHED_BATCH, os.sched_param(0))

    def mute(self) -> None:
        if self.transmit:
            with contextlib.suppress(RuntimeError):  # It may have been unplugged.
                self._device.set_gain(0, "RF", 0)
                self._device.set_gain(0, "IF", 0)

    def _queue_length(self, rate: float) -> int:
        """A sink's queue is always full, so its length trades delay against underflows."""
        buffers_a_second = rate / _BUFFER_SAMPLES
        if not self.transmit:
            return math.ceil(_RECEIVE_QUEUE_SECONDS * buffers_a_second)
        if not self.tuning.low_latency:
            return math.ceil(_FILE_QUEUE_SECONDS * buffers_a_second)
        most = math.floor(_MAX_DELAY_SECONDS * buffers_a_second) - _USB_BUFFERS
        return max(min(math.ceil(_QUEUE_SECONDS * buffers_a_second), most), 1)

    def _set_gain(self) -> None:
        """Set each stage by name: the driver skips `set_if_gain(0)`, and would stay at 16 dB."""
        amplified, first, second = gain_stages(self)
        self._device.set_gain(_AMPLIFIER_ON * amplified, "RF", 0)
        self._device.set_gain(first, "IF", 0)
        if not self.transmit:
            self._device.set_gain(second, "BB", 0)
