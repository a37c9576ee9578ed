"""The input of `afdm measure` and `afdm sense`, which can be read once for each pass."""

import dataclasses
import logging
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gr_afdm.channel.stream import phasor
from gr_afdm.cli.running.ends import open_source
from gr_afdm.cli.running.rates import Rates
from gr_afdm.cli.running.stop_requests import StopRequests
from gr_afdm.endpoints import addresses
from gr_afdm.endpoints.files import STANDARD
from gr_afdm.endpoints.radios.radio import Radio
from gr_afdm.endpoints.recordings.encodings import count_clipped
from gr_afdm.endpoints.streams import Mark, SampleReader
from gr_afdm.experiment.measurement import BATCH_SAMPLES, Batch
from gr_afdm.experiment.rate import stated_rate
from gr_afdm.flowgraphs.capture import Capture
from gr_afdm.flowgraphs.station import shifters
from gr_afdm.link.warm_up import warm_up_receiver
from gr_afdm.waveform import Waveform

log = logging.getLogger("gr_afdm")

RECORDING = "samples.sigmf-meta"
_NO_LIMIT = 1 << 62
_MAX_HELD = 1 << 24  # samples of a stream, while its rate is sought
_BEHIND_SECONDS = 0.5


def can_reopen(names: list[str]) -> bool:
    """Whether these inputs are recordings, which can be read twice."""
    files = all(addresses.kind_of(name) == addresses.FILE and name != STANDARD for name in names)
    return files and all(Path(name).is_file() or not Path(name).exists() for name in names)


@contextmanager
def quietly() -> Iterator[None]:
    """For opening an input again. Its warnings were given the first time."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


class _Rewound(SampleReader):
    """A stream that is read from its start again, after a look at its first samples."""

    def __init__(self, reader: SampleReader) -> None:
        vars(self).update((k, v) for k, v in vars(reader).items() if not k.startswith("_"))
        self._reader, self._held = reader, deque[np.ndarray]()

    def hold(self, samples: np.ndarray) -> None:
        self._held.append(samples.copy())

    def read(self, out: np.ndarray) -> int | None:
        if not self._held:
            return self._reader.read(out)
        samples = self._held.popleft()
        if len(samples) > len(out):
            self._held.appendleft(samples[len(out) :])
        out[: len(samples)] = samples[: len(out)]
        return min(len(samples), len(out))

    def take_marks(self) -> list[Mark]:
        return self._reader.take_marks()


class MeasuredInput:
    """A recording is opened again for each pass. A live source is saved, and read from there.

    The arguments up to `shift` are those of `open_source`.

    Args:
        duration: Seconds of samples after which to end.

    Attributes:
        frequency: The signal's carrier in hertz, if it is known.
        counts: Of the samples that were clipped, and of a radio's overflows.
        interrupted: Whether a request to stop left some of the input unread.

    Raises:
        ValueError: Neither the input, nor an option, nor its test packets give its sample rate.
    """

    def __init__(
        self,
        stack: ExitStack,
        names: list[str],
        override: str | None,
        waveform: Waveform,
        rates: Rates,
        tuning: dict[str, Any],
        shift: float | None,
        duration: float | None,
    ) -> None:
        self._names, self._passes = names, 0
        self._opening = names, override, waveform, rates, tuning, shift
        self.source, self.waveform, self.sample_rate = open_source(stack, *self._opening)
        own = self.source.shift  # A radio's oscillator offset adds; a recording's shift gives way.
        self._shift = (shift or 0) + own if isinstance(self.source, Radio) else shift or own
        shifters(self.waveform, self.sample_rate, self._shift)  # checks that the signal fits
        self.frequency = self.source.frequency and self.source.frequency + self._shift
        self.channels = self.source.channels
        self.capture: Capture | None = None
        self.counts = {"clipped": 0, "overflows": 0}
        self.position, self.interrupted = 0, False
        if isinstance(self.source, SampleReader) and self.source.rate_is_guess:
            self._find_rate(self.source)
        self._limit = round(min((duration or math.inf) * self.sample_rate, _NO_LIMIT))

    def must_record(self, several_passes: bool) -> bool:
        """A radio or a socket cannot wait, and a pipe cannot be read twice."""
        if any(addresses.kind_of(name) != addresses.FILE for name in self._names):
            return True
        return several_passes and not can_reopen(self._names)

    def record(self, stack: ExitStack, folder: Path, stops: StopRequests) -> None:
        """Start to save the source, until the first request to stop."""
        warm_up_receiver(self.waveform)  # Loading its kernels would hold up the recording.
        signal = self.source, self.waveform, self.sample_rate, self._shift
        capture = Capture(*signal, folder / RECORDING, self._limit, lambda: stops.count > 0)
        self.capture = stack.enter_context(capture)
        self.capture.start()

    def read(self, stops: StopRequests, tick: Callable[[], object]) -> Iterator[Batch]:
        """One pass, with the signal at the centre."""
        self._passes, self.position, warned = self._passes + 1, 0, False
        with ExitStack() as stack:
            if self.capture is not None:
                reader = self.capture.reader()
            else:
                source = self.source if self._passes == 1 else self._open_again(stack)
                assert isinstance(source, SampleReader)
                reader = source
            for samples, marks in self._batches(reader):
                # The first Ctrl-C ends a recording, which is then analysed to its end.
                if stops.count > (self.capture is not None):
                    self.interrupted = True
                    break
                if stops.count and self._backlog() > _BEHIND_SECONDS and not warned:
                    text = "Finishing from the recording: %.1f s remain. Ctrl-C again stops that."
                    log.warning(text, self._backlog())
                    warned = True
                if self._passes == 1:
                    self._count(samples)
                if len(samples):
                    yield Batch(self._centred(samples), list(map(self._tuned, marks)))
                self.position += len(samples)
                tick()
        self.interrupted |= bool(stops.count) and self.capture is None

    def _find_rate(self, reader: SampleReader) -> None:
        """Replace a guessed rate by the one that the test packets state."""
        rewound = None if can_reopen(self._names) else _Rewound(reader)
        self._limit = _MAX_HELD if rewound else _NO_LIMIT

        def batches(reader: Any) -> Iterator[np.ndarray]:
            for samples, _ in self._batches(reader):
                if rewound and len(samples):
                    rewound.hold(samples)
                yield self._centred(samples)
                self.position += len(samples)

        with ExitStack() as stack:
            first = batches(reader if rewound else self._open_again(stack))
            rate = stated_rate(self.waveform, self.sample_rate, self.channels, first)
        if rate is None or (rate != self.sample_rate and self._shift):
            raise ValueError(
                "Nothing states the input's sample rate, and no test packets showed it. "
                "Give --sample-rate, such as 2M."
            )
        chip_rate = self.waveform.chip_rate * rate / self.sample_rate
        self.waveform = dataclasses.replace(self.waveform, chip_rate=chip_rate)
        self.source, self.position = rewound or reader, 0
        self.source.sample_rate = self.sample_rate = rate
        self.source.rate_is_guess = False
        origins = dict.fromkeys(("sample_rate", "chip_rate"), "the test packets")
        self.source.origins = {**self.source.origins, **origins}

    def _open_again(self, stack: ExitStack) -> SampleReader | Radio:
        with quietly():
            return open_source(stack, *self._opening)[0]

    def _backlog(self) -> float:
        return (self.capture.samples - self.position) / self.sample_rate if self.capture else 0

    def _batches(self, reader: SampleReader) -> Iterator[tuple[np.ndarray, list[Mark]]]:
        shape = (BATCH_SAMPLES, self.channels) if self.channels > 1 else (BATCH_SAMPLES,)
        marks = [Mark(0, None, self.source.frequency)]
        while self.position < self._limit:
            out = np.empty(shape, np.complex64)
            if (count := reader.read(out[: self._limit - self.position])) is None:
                return
            marks += reader.take_marks()
            yield out[:count], marks
            marks = [] if count else marks

    def _count(self, samples: np.ndarray) -> None:
        if isinstance(self.source, Radio) or self.source.clips:
            self.counts["clipped"] += count_clipped(samples)
        self.counts["overflows"] = self.capture.overflows if self.capture else 0

    def _tuned(self, mark: Mark) -> Mark:
        """A burst's frequency is that of the shifted samples' centre."""
        return mark._replace(frequency=mark.frequency and mark.frequency + self._shift)

    def _centred(self, samples: np.ndarray) -> np.ndarray:
        """With a row for each of two antennas."""
        if not self._shift:
            return samples.T
        step = -self._shift / self.sample_rate
        with np.errstate(invalid="ignore", over="ignore"):
            return samples.T * phasor(self.position * step % 1 + step * np.arange(len(samples)))
