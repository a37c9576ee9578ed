"""USRPs, through gr-uhd."""

import math
import time
from functools import partial
from typing import Any

from gr_afdm.endpoints.radios.radio import LENGTH_TAG, Radio, Ranges, check_range
from gr_afdm.endpoints.radios.tuning import Tuning

DEVICE_KEYS = ("type", "serial", "addr", "name", "resource")
"""With none of these in its arguments, UHD searches everywhere, and takes what answers first."""

_LOCK_SECONDS = 3.0
_SEND_SECONDS = 0.02


class Usrp(Radio):
    """uhd:ARGS"""

    module, package = "gnuradio.uhd", "gnuradio"
    status_port = "async_msgs"
    lead_in = 600e-6  # Its transmitter is off between bursts, and takes time to come on.

    def __init__(self, name: str, transmit: bool, tuning: Tuning) -> None:
        super().__init__(name, transmit, tuning)
        if not any(map(self.argument, DEVICE_KEYS)):
            raise ValueError(
                "Say which USRP, such as uhd:type=b200, uhd:serial=31A2B3C or "
                "uhd:addr=192.168.10.2. uhd_find_devices lists them."
            )

    def connect(self, driver: Any, rate: float) -> None:
        self._uhd = driver
        stream = driver.stream_args(cpu_format="fc32", channels=self.tuning.channels)
        if self.transmit:
            self._check_first_sending_channel()
            self.block = driver.usrp_sink(self.arguments, stream, LENGTH_TAG)
        else:
            self.block = driver.usrp_source(self.arguments, stream)

    def set_rate(self, rate: float) -> float:
        # The rate belongs to the channels, which the subdevices define.
        if self.tuning.subdevice is not None:
            self.block.set_subdev_spec(self.tuning.subdevice, 0)
        self._check_channels()
        self.block.set_samp_rate(rate)
        if self.transmit:  # The block cannot be stopped, or seen to progress, while it sends.
            self.block.set_max_noutput_items(math.ceil(_SEND_SECONDS * rate))
        return float(self.block.get_samp_rate())

    def tune(self) -> None:
        block, tuning = self.block, self.tuning
        self._set_clock_source()
        self._set_time_source()
        for port in range(self.channels):
            select = partial(block.set_antenna, chan=port)
            self.choose("antenna", tuning.antenna, block.get_antennas(port), select)
            limits = block.get_freq_range(port)
            check_range("--frequency", tuning.carrier, limits.start(), limits.stop())
            block.set_center_freq(self._uhd.tune_request(tuning.carrier, tuning.lo_offset), port)
            self.check_tuned(tuning.carrier, block.get_center_freq(port))
            limits = block.get_gain_range(port)
            block.set_gain(self.chosen_gain(limits.start(), limits.stop()), port)
        self.frequency = tuning.carrier * tuning.clock

    def filter_widths(self) -> Ranges:
        try:
            limits = self.block.get_bandwidth_range(0)
            return [(limits.start(), limits.stop())] if limits.start() < limits.stop() else []
        except RuntimeError:  # The range is empty.
            return []

    def set_filter(self, width: float) -> None:
        for port in range(self.channels):
            self.block.set_bandwidth(width, port)

    def _check_first_sending_channel(self) -> None:
        """A sink that fails to open on its channel leaves a thread running, which can crash."""
        if (channel := self.tuning.channels[0]) == 0:
            return
        sink = self._uhd.usrp_sink(self.arguments, self._uhd.stream_args("fc32", channels=[0]), "")
        specs = [sink.get_subdev_spec(board) for board in range(sink.get_num_mboards())]
        if channel >= len(" ".join(specs).split()):
            raise ValueError(f"It has no channel {channel}. Check --channel.")

    def _check_channels(self) -> None:
        for port, channel in enumerate(self.tuning.channels):
            try:
                self.block.get_antennas(port)
            except (RuntimeError, LookupError):
                raise ValueError(
                    f"{self.name} has no channel {channel}. Check --channel and --subdevice."
                ) from None

    def _set_clock_source(self) -> None:
        """A B200 or N210 ignores clock_source= in its address, so that is applied here too."""
        block = self.block
        if (source := self.tuning.clock_source or self.argument("clock_source")) is None:
            return
        self.choose("clock source", source, block.get_clock_sources(0), block.set_clock_source)
        if source.lower() == "internal" or "ref_locked" not in block.get_mboard_sensor_names(0):
            return
        deadline = time.monotonic() + _LOCK_SECONDS
        while not block.get_mboard_sensor("ref_locked", 0).to_bool():
            if time.monotonic() > deadline:
                raise ValueError(
                    f"{self.name} does not lock to its {source} clock. Check the 10 MHz reference."
                )
            time.sleep(0.05)

    def _set_time_source(self) -> None:
        """Radios that share a pulse a second then share their time: the host's, in UTC seconds."""
        block = self.block
        if (source := self.tuning.time_source or self.argument("time_source")) is None:
            return
        self.choose("time source", source, block.get_time_sources(0), block.set_time_source)
        if source.lower() in ("internal", "none"):
            return
        if self.channels > 1:
            # A B210 lowers its master clock as a stream of two channels is first made, and counts
            # time in that clock's ticks. The block keeps the stream for its next start.
            block.start()
            block.stop()
        # Ask in the middle of a second, so that a small error in the host's clock does not matter.
        if not 0.2 < (fraction := time.time() % 1) < 0.7:
            time.sleep((0.25 - fraction) % 1)
        second = math.ceil(time.time())
        block.set_time_next_pps(self._uhd.time_spec(second))
        time.sleep(max(second + 0.2 - time.time(), 0))
