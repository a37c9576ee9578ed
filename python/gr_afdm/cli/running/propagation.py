"""From a source of samples, through the simulated channel, to a sink of samples."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gr_afdm.channel.level import LevelMeter
from gr_afdm.channel.replay import Replay
from gr_afdm.channel.simulator import Simulator
from gr_afdm.endpoints.streams import Pace, SampleReader, SampleWriter
from gr_afdm.link.format.shaping import POWER

_PIECE = 1 << 16
_MAX_HELD = 1 << 21  # samples of a stream that wait while their level is measured
_TAIL = 32  # samples of silence after the input
_PACED_SECONDS = 0.02
_SAME_LEVEL_DB = 0.2
_QUIET = 1e-5  # above the first sample of a burst


def pieces(reader: SampleReader, size: int = _PIECE) -> Iterator[np.ndarray]:
    """A source's samples. An empty piece means that it is silent for now."""
    while (count := reader.read(out := np.empty(size, np.complex64))) is not None:
        yield out[:count]


class Propagation:
    """The noise and the interferers refer to the input's power and chip rate.

    Whichever of them is not given is measured before the signal passes: by `calibrate`, or else
    from the stream's first signal, which waits for that only while more keeps coming.

    Args:
        channel: The arguments of `Simulator`, after its sample rate.
        replay: Recorded paths, which come before the channel.

    Attributes:
        power, bandwidth: What the SNR refers to.
        meter: Of all the input so far.
    """

    def __init__(
        self,
        sample_rate: float,
        channel: dict[str, Any],
        power: float | None,
        bandwidth: float | None,
        replay: Replay | None = None,
    ) -> None:
        self._rate, self._channel, self._replay = sample_rate, channel, replay
        self._given, self._settled = (power, bandwidth), bool(power and bandwidth)
        self.power, self.bandwidth = power or POWER, bandwidth or sample_rate / 2
        self.simulator = self._simulator()
        self.meter, self.samples = LevelMeter(), 0

    def calibrate(self, reader: SampleReader) -> None:
        """Measure an input that can be read twice."""
        if not self._settled:
            meter = LevelMeter()
            for samples in pieces(reader):
                meter.add(samples)
            self._settle(meter, final=True)

    def run(
        self, source: SampleReader, sink: SampleWriter, throttle: bool, tick: Callable[[], object]
    ) -> None:
        """Pass the whole input. With `throttle`, go no faster than the sample rate."""
        pace = Pace(self._rate, slack=1.0)
        size = min(math.ceil(_PACED_SECONDS * self._rate), _PIECE) if throttle else _PIECE
        for samples in self._when_measured(pieces(source, size)):
            if throttle:
                pace.add(len(samples))
                pace.wait()
            if len(samples) and not self.samples:
                # An input that has passed a channel with this seed would get the same noise again,
                # and the two would add in phase. A clean burst starts at 0, and skips none.
                self.simulator.skip_noise(int(float(np.nan_to_num(abs(samples[0]))) / _QUIET))
            for mark in source.take_marks():
                sink.mark(mark)
            self._write(sink, self.simulator.push, samples)
            self.samples += len(samples)
            tick()
        if self.samples:
            silence = _TAIL + (self._replay.longest_delay if self._replay else 0)
            self._write(sink, self.simulator.finish, np.zeros(silence, np.complex64))
        self.meter.flush()

    def _when_measured(self, stream: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        held: list[np.ndarray] = []
        count = 0
        for samples in stream:
            self.meter.add(samples)
            held, count = [*held, samples.copy()] if len(samples) else held, count + len(samples)
            if held and (self._settled or not len(samples) or count >= _MAX_HELD):
                self._settle(self.meter, final=False)
                yield from held
                held, count = [], 0
        self._settle(self.meter, final=True)
        yield from held

    def _settle(self, meter: LevelMeter, final: bool) -> None:
        """Until there is a signal, the noise is that for the modem's own level."""
        if self._settled:
            return
        meter.flush()
        measured = meter.power() or (meter.mean_power() if final else None)
        if measured:
            own = abs(10 * math.log10(measured / POWER)) < _SAME_LEVEL_DB
            power = self._given[0] or (POWER if own else measured)
            bandwidth = self._given[1] or self._rate / meter.samples_per_chip()
            if (power, bandwidth) != (self.power, self.bandwidth):
                self.power, self.bandwidth = power, bandwidth
                self.simulator = self._simulator()
        self._settled = final or bool(measured)

    def _simulator(self) -> Simulator:
        return Simulator(
            self._rate, signal_power=self.power, bandwidth=self.bandwidth, **self._channel
        )

    def _write(self, sink: SampleWriter, stage: Callable[..., Any], samples: np.ndarray) -> None:
        first, *others = stage(self._replay(samples) if self._replay else samples)
        if len(first):
            sink.write(np.stack([first, *others], axis=1) if others else first)
