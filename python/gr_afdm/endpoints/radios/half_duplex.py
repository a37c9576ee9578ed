"""One HackRF for both directions, through libhackrf.

gr-osmosdr cannot start the second direction. SoapyHackRF switches on its own, sends only whole
transfers of 131,072 samples, and cuts off the last four. libhackrf itself can send a turn of any
length, and says when it has left.
"""

import contextlib
import ctypes
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from gr_afdm.endpoints.radios import hackrf, libhackrf
from gr_afdm.endpoints.radios.radio import Radio, Ranges, at_least, check_range, log
from gr_afdm.endpoints.radios.tuning import Tuning
from gr_afdm.endpoints.streams import SampleReader
from gr_afdm.waveform import Waveform

_FREQUENCIES = 1e6, 7.25e9
_FILTER_MEGAHERTZ = 1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28
_LEAD_IN_SECONDS = 1e-3  # for the oscillators to settle after a switch
_QUEUE_SECONDS = 1.0  # of received samples that may wait to be read
_POLL_SECONDS, _DEAF_POLL_SECONDS = 0.05, 0.01
_STALL_SECONDS = 3.0
_PREPARED_BYTES = 5 * libhackrf.TRANSFER_BYTES  # The library takes four as it starts.


def is_one_hackrf(transmitter: str, receiver: str) -> bool:
    """Whether the names of an output and an input stand for the same HackRF."""
    first, second = hackrf.named_by(transmitter), hackrf.named_by(receiver)
    if first is None or second is None:
        return False
    if (len(first) == 1) == (len(second) == 1):
        return first.endswith(second) or second.endswith(first)
    serials = libhackrf.serial_numbers()
    index = libhackrf.index_of(first, serials)
    return index is not None and index == libhackrf.index_of(second, serials)


class _Direction(Radio):
    """The checked settings of one direction, as calls of libhackrf."""

    lead_in = _LEAD_IN_SECONDS

    def __init__(self, name: str, transmit: bool, tuning: Tuning, bandwidth: float) -> None:
        super().__init__(name, transmit, tuning)
        if tuning.channels != [0] or tuning.subdevice is not None:
            raise ValueError(f"{name} has only channel 0, and no subdevice.")
        self.choose("antenna", tuning.antenna, ["TX/RX"], str)
        if tuning.clock_source or tuning.time_source:
            log.warning("%s takes a clock on CLKIN by itself, and has no time source.", name)
        centre = check_range("--frequency", tuning.carrier + tuning.lo_offset, *_FREQUENCIES)
        self.frequency, self.shift = centre * tuning.clock, -tuning.lo_offset
        amplified, first, second = hackrf.gain_stages(self)
        stages = {"txvga": first} if transmit else {"lna": first, "vga": second}
        bias = self.argument("bias_tx" if transmit else "bias") in ("1", "true")
        self.settings = {f"set_{stage}_gain": gain for stage, gain in stages.items()}
        self.settings |= {"set_freq": round(centre), "set_amp_enable": amplified}
        self.settings |= {"set_antenna_enable": bias}
        self.fit_filter(bandwidth, self.shift)

    def filter_widths(self) -> Ranges:
        return [(1e6 * width, 1e6 * width) for width in _FILTER_MEGAHERTZ]

    def set_filter(self, width: float) -> None:
        self.settings["set_baseband_filter_bandwidth"] = round(width)


class _Turn:
    """The bytes of one turn, which one thread makes while the library's thread takes them.

    Args:
        lead_in: The zeros before the first burst.
        shift: To give the bursts, in cycles a sample.
    """

    def __init__(self, bursts: Iterable[np.ndarray], lead_in: int, shift: float) -> None:
        self._bursts, self._shift = iter(bursts), shift
        self._unsent, self._lock = bytearray(2 * lead_in), threading.Lock()
        self._next_size, self._made = libhackrf.TRANSFER_BYTES, False
        self.samples, self.sent, self.ended = 0, False, threading.Event()

    def prepare(self) -> bool:
        """Make enough for the transfers that start at once. Returns whether there is anything.

        A transfer that was shortened to send stays short when it next receives. So a turn that is
        made by now has its short transfer first, and the other three keep their full size.
        """
        while len(self._unsent) < _PREPARED_BYTES and self.add_burst():
            pass
        if self._made:
            self._unsent[:0] = bytes(-len(self._unsent) % libhackrf.PACKET_BYTES)
            self._next_size = len(self._unsent) % self._next_size or self._next_size
        return self.samples > 0

    def add_burst(self) -> bool:
        """Make the next one. Returns whether there was one."""
        if (burst := next(self._bursts, None)) is None:
            self._made = True
            return False
        burst = np.ascontiguousarray(burst, np.complex64)
        if self._shift:
            turns = self._shift * np.arange(self.samples, self.samples + len(burst)) % 1
            burst = burst * np.exp(2j * np.pi * turns).astype(np.complex64)
        parts = np.rint(127 * burst.view(np.float32).clip(-1, 1)).astype(np.int8)
        with self._lock:
            self._unsent += parts.data
        self.samples += len(burst)
        return True

    def fill(self, transfer: libhackrf.Transfer) -> int:
        """Give the library its next transfer. Returns -1, as it expects, after the last."""
        size, self._next_size, made = self._next_size, libhackrf.TRANSFER_BYTES, self._made
        with self._lock:
            data = bytes(self._unsent[:size])
            del self._unsent[:size]
        data = data if made else data.ljust(size, b"\0")
        ctypes.memmove(transfer.buffer, data, len(data))
        transfer.valid_length = len(data)
        return 0 if data else -1

    def end(self, flushed: bool) -> None:
        self.sent = flushed and not self._unsent
        self.ended.set()


class HalfDuplexHackRf(SampleReader):
    """Receives, from the first `read` on, except during `send`. Use it in a `with` statement.

    The time in which it cannot hear is read as zeros, so its samples keep to the clock.

    Args:
        sample_rate: What to ask for; None for a rate that suits the radio and the waveform.

    Attributes:
        overflows: The times that samples were dropped, after waiting a second to be read.

    Raises:
        ValueError: A tuning is wrong, or the radio does not open. Later: it has failed.
    """

    clips = live = True

    def __init__(
        self,
        transmitter: str,
        receiver: str,
        sending: Tuning,
        receiving: Tuning,
        waveform: Waveform,
        sample_rate: float | None = None,
    ) -> None:
        self.name, ppm = receiver, receiving.ppm or sending.ppm  # It has one crystal.
        self._tx = _Direction(transmitter, True, replace(sending, ppm=ppm), waveform.bandwidth)
        self._rx = _Direction(receiver, False, replace(receiving, ppm=ppm), waveform.bandwidth)
        rate = at_least(sample_rate or hackrf.advised_rate(waveform.chip_rate), hackrf.RATES)
        needed = waveform.bandwidth + 2 * max(abs(self._tx.shift), abs(self._rx.shift))
        if needed > rate * (1 + 1e-9):
            raise ValueError(
                f"The signal does not fit {rate:.10g} samples a second. It needs {needed:.10g}, "
                "or a lower --chip-rate or --lo-offset."
            )
        self._rate = self.sample_rate = rate * self._rx.tuning.clock
        self.frequency, self.shift, self.overflows = self._rx.frequency, self._rx.shift, 0
        self._heard = deque[np.ndarray | int]()  # I and Q bytes, or a number of zeros
        self._waiting = 0  # the bytes in `_heard`
        self._heard_until: float | None = None  # the time of the last sample that went into it
        self._deaf = self._closing = False
        self._arrived, self._switching = threading.Condition(), threading.Lock()
        self._turn = _Turn((), 0, 0.0)
        # The library keeps only the addresses of these.
        self._on_received = libhackrf.TransferCallback(self._take_transfer)
        self._on_sending = libhackrf.TransferCallback(lambda to: self._turn.fill(to.contents))
        self._on_flushed = libhackrf.FlushCallback(lambda _, good: self._turn.end(good))
        self._open(rate)

    def read(self, out: np.ndarray) -> int:
        if self._heard_until is None:
            with self._switching, self._failures():
                if self._heard_until is None and not self._closing:
                    self._listen()
        with self._arrived:
            if not self._heard:
                self._arrived.wait(_DEAF_POLL_SECONDS if self._deaf else _POLL_SECONDS)
            self._add_deaf_time()
            filled = 0
            while self._heard and filled < len(out):
                filled += self._move_first(out[filled:])
        if not filled:
            self._check_streaming()
        return filled

    def send(self, bursts: Iterable[np.ndarray]) -> None:
        """Send one turn, and return when it has left and the radio listens again.

        Args:
            bursts: At `sample_rate`, with the signal at 0 Hz and I and Q within ±1. A long turn
                starts before the last is made. If one comes late, zeros are sent before it.
        """
        turn = _Turn(bursts, round(self._tx.lead_in * self._rate), self._tx.shift / self._rate)
        if not turn.prepare():
            return
        with self._switching, self._failures():
            if self._closing:
                return
            if self._heard_until is not None:
                self._device.call("stop_rx")
            with self._arrived:
                self._deaf, self._heard_until = True, self._heard_until or time.monotonic()
                self._arrived.notify()
            self._turn = turn
            self._start(self._tx, "start_tx", self._on_sending)
            try:
                while not self._closing and turn.add_burst():
                    pass
                if not self._closing:
                    turn.ended.wait(turn.samples / self._rate + _STALL_SECONDS)
            finally:
                self._device.call("stop_tx")
            if self._closing:
                return
            if not turn.sent:
                raise OSError("It stopped taking samples.")
            self._listen()

    def close(self) -> None:
        """Turn the radio off, also in the middle of another thread's turn."""
        closed, self._closing = self._closing, True
        self._turn.end(False)
        with self._switching, contextlib.suppress(OSError):  # It may have been unplugged.
            if not closed:
                self._device.call("close")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, rate: float) -> None:
        try:
            self._device = libhackrf.Device(hackrf.named_by(self.name) or "0")
            with contextlib.ExitStack() as undo:
                undo.callback(self.close)
                self._device.call("set_sample_rate", rate)
                self._device.call("enable_tx_flush", self._on_flushed, None)
                undo.pop_all()
        except OSError as error:
            raise ValueError(f"Cannot open {self.name}: {error}") from None

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ValueError(f"{self.name} is unplugged, or has failed: {error}") from None

    def _start(self, direction: _Direction, function: str, callback: Any) -> None:
        # All of them each time: the firmware turns the amplifier and the bias off between modes.
        for name, value in direction.settings.items():
            self._device.call(name, value)
        self._device.call(function, callback, None)

    def _listen(self) -> None:
        self._start(self._rx, "start_rx", self._on_received)
        with self._arrived:
            self._add_deaf_time()
            self._deaf, self._heard_until = False, time.monotonic()

    def _take_transfer(self, pointer: Any) -> int:
        transfer = pointer.contents
        data = np.frombuffer(ctypes.string_at(transfer.buffer, transfer.valid_length), np.int8)
        with self._arrived:
            if self._waiting > 2 * _QUEUE_SECONDS * self._rate:  # Old samples are of no more use.
                self._heard.clear()
                self._waiting, self.overflows = 0, self.overflows + 1
            self._heard.append(data)
            self._waiting += len(data)
            self._heard_until = (self._heard_until or 0) + len(data) / 2 / self._rate
            self._arrived.notify()
        return 0

    def _add_deaf_time(self) -> None:
        """Queue a zero for each sample that has been missed."""
        if self._deaf and self._heard_until is not None:
            missed = int((time.monotonic() - self._heard_until) * self._rate)
            if missed > 0:
                self._heard.append(missed)
                self._heard_until += missed / self._rate

    def _move_first(self, out: np.ndarray) -> int:
        if isinstance(first := self._heard.popleft(), int):
            count = min(first, len(out))
            out[:count] = 0
            if first > count:
                self._heard.appendleft(first - count)
            return count
        count = min(len(first) // 2, len(out))
        np.multiply(first[: 2 * count], np.float32(1 / 128), out=out[:count].view(np.float32))
        self._waiting -= 2 * count
        if len(first) // 2 > count:
            self._heard.appendleft(first[2 * count :])
        return count

    def _check_streaming(self) -> None:
        if self._switching.acquire(blocking=False):
            try:
                stopped = not self._closing and not self._device.is_streaming()
            finally:
                self._switching.release()
            if stopped:
                raise ValueError(f"{self.name} is unplugged, or has failed: It gives no samples.")
