"""Any radio with a SoapySDR module, such as a Pluto, LimeSDR or SDRplay, through gr-soapy."""

from functools import partial
from typing import Any

from gr_afdm.endpoints.radios import hackrf, uhd
from gr_afdm.endpoints.radios.radio import Radio, Ranges, at_least, check_range
from gr_afdm.endpoints.radios.tuning import Tuning

# The modules that search the network unless one of these keys names a device.
_DEVICE_KEYS = {"uhd": uhd.DEVICE_KEYS, "remote": ("remote",)}
_HACKRF_AMPLIFIED_GAIN = 60
_SDRPLAY_LOW_IF_FILTER = 1.536e6


class SoapyRadio(Radio):
    """soapy:driver=NAME,ARGS"""

    module, package = "gnuradio.soapy", "gnuradio"
    # Its mode for tagged bursts drops all the samples that wait when a burst's first write times
    # out, and in GNU Radio 3.10.5 sometimes as it starts.
    continuous = True

    def __init__(self, name: str, transmit: bool, tuning: Tuning) -> None:
        super().__init__(name, transmit, tuning)
        if (driver := self.argument("driver")) is None:
            raise ValueError(
                "Name the radio's SoapySDR driver, such as soapy:driver=plutosdr or "
                "soapy:driver=lime. SoapySDRUtil --find lists the devices."
            )
        if (keys := _DEVICE_KEYS.get(driver)) and not any(map(self.argument, keys)):
            raise ValueError(f"{name} names no device. Add {'=, or '.join(keys)}=.")

    def connect(self, driver: Any, rate: float) -> None:
        # gr-soapy can only open the first `count` channels.
        count = self._count = max(self.tuning.channels) + 1
        make = driver.sink if self.transmit else driver.source
        self.block = self._device = make(self.arguments, "fc32", count, "", "", [""], [""])
        if self.tuning.channels != list(range(count)):
            self.block = self._select_channels()

    def set_rate(self, rate: float) -> float:
        if self.tuning.subdevice is not None:
            self._device.set_frontend_mapping(self.tuning.subdevice)
        if rates := _ranges(self._device.get_sample_rate_range(0)):
            rate = at_least(rate, rates)
        for channel in range(self._count):
            self._device.set_sample_rate(channel, rate)
        return float(self._device.get_sample_rate(self.tuning.channels[0]))

    def tune(self) -> None:
        device, tuning = self._device, self.tuning
        centre = tuning.carrier + tuning.lo_offset
        self.frequency, self.shift = centre * tuning.clock, -tuning.lo_offset
        clock, time = tuning.clock_source, tuning.time_source
        self.choose("clock source", clock, device.list_clock_sources(), device.set_clock_source)
        self.choose("time source", time, device.list_time_sources(), device.set_time_source)
        for channel in range(self._count):
            if limits := _ranges(device.get_frequency_range(channel)):
                check_range("--frequency", centre, min(limits)[0], max(limits)[1])
            device.set_frequency(channel, centre)
            self.check_tuned(centre, device.get_frequency(channel))
            if device.has_gain_mode(channel):
                device.set_gain_mode(channel, False)
            if channel not in tuning.channels:
                device.set_gain(channel, device.get_gain_range(channel).minimum())
                continue
            select = partial(device.set_antenna, channel)
            self.choose("antenna", tuning.antenna, device.list_antennas(channel), select)
            self._set_gain(channel)

    def filter_widths(self) -> Ranges:
        return _ranges(self._device.get_bandwidth_range(self.tuning.channels[0]))

    def set_filter(self, width: float) -> None:
        for channel in self.tuning.channels:
            self._device.set_bandwidth(channel, width)

    def samples_taken(self) -> int:
        return int(self._device.nitems_read(0))

    def release(self) -> None:
        self.block = self._device = None

    def _set_gain(self, channel: int) -> None:
        gains = self._device.get_gain_range(channel)
        self._device.set_gain(channel, self.chosen_gain(gains.minimum(), gains.maximum()))

    def _select_channels(self) -> Any:
        """A block with only the user's channels. The others send zeros, or are discarded."""
        from gnuradio import blocks, gr

        ports, none = gr.io_signature(self.channels, self.channels, 8), gr.io_signature(0, 0, 0)
        block = gr.hier_block2("radio", *((ports, none) if self.transmit else (none, ports)))
        for channel in range(self._count):
            end, used = (self._device, channel), channel in self.tuning.channels
            if self.transmit:
                block.connect(block, *([] if used else [blocks.multiply_const_cc(0)]), end)
            elif used:
                block.connect(end, (block, self.tuning.channels.index(channel)))
            else:
                block.connect(end, blocks.null_sink(8))
        return block


class SoapyHackRf(SoapyRadio):
    """soapy:driver=hackrf"""

    def default_rate(self, chip_rate: float) -> float:
        return hackrf.advised_rate(chip_rate)

    def _set_gain(self, channel: int) -> None:
        """Set each stage by name: the module's own choice turns the amplifier on at mid-range."""
        amplified, first, second = hackrf.gain_stages(self)
        stages = {"VGA": first} if self.transmit else {"LNA": first, "VGA": second}
        # In SoapyHackRF 0.3.3, only the overall gain switches the amplifier before the start.
        self._device.set_gain(channel, _HACKRF_AMPLIFIED_GAIN * amplified)
        for stage, gain in stages.items():
            self._device.set_gain(channel, stage, gain)


class Pluto(SoapyRadio):
    """soapy:driver=plutosdr. Without an address it is the one on the USB, never a stranger's."""

    _first_address: str | None = None

    def __init__(self, name: str, transmit: bool, tuning: Tuning) -> None:
        super().__init__(name, transmit, tuning)
        if not (self.argument("uri") or self.argument("hostname")):
            self.arguments += ",uri=usb:"

    def connect(self, driver: Any, rate: float) -> None:
        # The module keeps the first Pluto that a process opens, and gives it for any other.
        address = self.argument("uri") or f"ip:{self.argument('hostname')}"
        if Pluto._first_address not in (None, address):
            raise ValueError(
                f"Its driver cannot open a second Pluto beside {Pluto._first_address}. One Pluto "
                "can send and receive at once: give the same name for both."
            )
        super().connect(driver, rate)
        Pluto._first_address = address


class SdrPlay(SoapyRadio):
    """soapy:driver=sdrplay"""

    def filter_widths(self) -> Ranges:
        """At 2 MS/s and below it mixes from a low IF, which works only with the narrow filters."""
        widest = max(self.sample_rate / self.tuning.clock, _SDRPLAY_LOW_IF_FILTER)
        return [width for width in super().filter_widths() if width[0] <= widest + 1]

    def _set_gain(self, channel: int) -> None:
        """Its stages are reductions of gain. The IF's goes first, which keeps the noise figure."""
        stages = {name: self._device.get_gain_range(channel, name) for name in ("IFGR", "RFGR")}
        most = sum(stage.maximum() - stage.minimum() for stage in stages.values())
        reduction = most - round(self.chosen_gain(0, most))
        for name, stage in stages.items():
            share = min(reduction, stage.maximum() - stage.minimum())
            self._device.set_gain(channel, name, stage.minimum() + share)
            reduction -= share


def _ranges(ranges: list[Any]) -> Ranges:
    return [(one.minimum(), one.maximum()) for one in ranges]
