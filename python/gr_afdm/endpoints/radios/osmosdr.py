"""RTL-SDR, Airspy and bladeRF radios, and sample files, through gr-osmosdr."""

import math
import re
from typing import Any

from gr_afdm.endpoints.radios.radio import Radio, Ranges, at_least, check_range, log
from gr_afdm.endpoints.radios.tuning import Tuning
from gr_afdm.storage.guard import declare_input, declare_output

# Arguments that name none of these make the driver search, on the network too.
_SINKS = ("hackrf", "bladerf", "file")
_SOURCES = (*_SINKS, "rtl", "rtl_tcp", "airspy", "airspyhf")
# rtl_tcp reports any rate as set, so one that the chip lacks would go unnoticed.
_RTL_RATES = (225_001, 300_000), (900_001, 3_200_000)
_BLADERF_BUFFERS, _BLADERF_BUFFER_SAMPLES = 128, 4096
_HIGHEST_GAIN = 1000  # dB: far above any radio's
_COUNTER_SECONDS, _PAGE_SAMPLES = 0.008, 8192


def device_kind(name: str) -> str:
    """The first key of osmosdr:ARGS, such as "hackrf"."""
    return re.split("[=,]", name.partition(":")[2].strip())[0]


class OsmosdrRadio(Radio):
    """osmosdr:ARGS"""

    module, package = "osmosdr", "gr-osmosdr"

    def __init__(self, name: str, transmit: bool, tuning: Tuning) -> None:
        super().__init__(name, transmit, tuning)
        self._kind, kinds = device_kind(name), _SINKS if transmit else _SOURCES
        self.live = self.endless = self.continuous = self._kind != "file"
        # An unquoted space would start a second device.
        if self._kind not in kinds or re.search(r"\s", re.sub(r"'[^']*'", "", self.arguments)):
            raise ValueError(
                f"Name one device that can {'send' if transmit else 'receive'}, without spaces, "
                f"such as osmosdr:hackrf=0. The kinds are: {', '.join(kinds)}."
            )
        if self._kind == "file" and (path := self.argument("file")):
            (declare_output if transmit else declare_input)(path.strip("'"))
        if tuning.channels != [0] or tuning.subdevice is not None:
            raise ValueError(
                f"{name} has only channel 0. --channel and --subdevice are for uhd: and soapy:."
            )

    def connect(self, driver: Any, rate: float) -> None:
        from gnuradio import blocks, gr

        if not self.transmit:
            # The source keeps its default buffer: rtl_tcp's overruns if it is asked for more.
            self.block = self._device = driver.source(self.arguments)
            return
        if self._kind == "bladerf":
            self.queued = (self._set_buffers(_BLADERF_BUFFERS) + 1) * _BLADERF_BUFFER_SAMPLES
        # The sink does not tell how many samples it has taken, so a block before it counts them.
        self._device, self._counter = driver.sink(self.arguments), blocks.copy(8)
        self._between = math.ceil(_COUNTER_SECONDS * rate / _PAGE_SAMPLES) * _PAGE_SAMPLES
        self._counter.set_min_output_buffer(0, self._between)
        self.queued += self._between * self.continuous
        self.block = gr.hier_block2("radio", gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0))
        self.block.connect(self.block, self._counter, self._device)

    def set_rate(self, rate: float) -> float:
        if self._kind.startswith("rtl"):
            rate = at_least(rate, _RTL_RATES)
        elif self._kind.startswith("airspy"):  # The driver throws on a rate outside its list.
            rate = at_least(rate, _ranges(self._device.get_sample_rates()))
        self._device.set_sample_rate(rate)
        return float(self._device.get_sample_rate())

    def tune(self) -> None:
        device, tuning = self._device, self.tuning
        centre = tuning.carrier + tuning.lo_offset
        self.frequency, self.shift = centre * tuning.clock, -tuning.lo_offset
        clock, time = tuning.clock_source, tuning.time_source
        self.choose("clock source", clock, device.get_clock_sources(0), device.set_clock_source)
        self.choose("time source", time, device.get_time_sources(0), device.set_time_source)
        if self._kind == "file":
            return
        self.choose("antenna", tuning.antenna, device.get_antennas(0), device.set_antenna)
        limits = device.get_freq_range(0)
        check_range("--frequency", centre, limits.start(), limits.stop())
        device.set_center_freq(centre, 0)
        self.check_tuned(centre, device.get_center_freq(0))
        device.set_gain_mode(False, 0)
        self._set_gain()

    def filter_widths(self) -> Ranges:
        if self._kind not in ("hackrf", "bladerf"):  # The others' filters follow their rate.
            return []
        return _ranges(self._device.get_bandwidth_range(0))

    def set_filter(self, width: float) -> None:
        self._device.set_bandwidth(width, 0)

    def samples_taken(self) -> int:
        return int(self._counter.nitems_read(0))

    def close(self) -> None:
        super().close()
        if self.transmit and self.continuous:  # These may not have reached the driver.
            self._sent_before_close -= self._between

    def release(self) -> None:
        self.block = self._device = self._counter = None

    def _set_buffers(self, default: int) -> int:
        """Give the driver's queue this length unless the user chose one, and return its length."""
        if self.argument("buffers") is None:
            self.arguments += f",buffers={default}"
        buffers = self.argument("buffers") or ""
        if not (buffers.isdecimal() and 0 < int(buffers) <= 1024):
            raise ValueError(f"buffers is {buffers!r:.20}. Use a whole number from 1 to 1024.")
        return int(buffers)

    def _set_gain(self) -> None:
        if _ranges(limits := self._device.get_gain_range(0)):
            # The driver leaves out libbladeRF's scale, which is 0.001 to send on a bladeRF 2.0.
            scale = 1000 if limits.stop() > _HIGHEST_GAIN else 1
            gain = self.chosen_gain(limits.start() / scale, limits.stop() / scale)
            self._device.set_gain(gain, 0)
        elif self.tuning.gain is not None:  # An Airspy HF+ has an empty range.
            log.warning("%s sets its own gain, so it ignores --gain.", self.name)


def _ranges(limits: Any) -> Ranges:
    """Python can read the parts of a range only as text: "(START, STOP, STEP)" or "(VALUE)"."""
    parts = (part.split(",")[:2] for part in re.findall(r"\((.*?)\)", limits.to_pp_string()))
    return [(float(part[0]), float(part[-1])) for part in parts]
