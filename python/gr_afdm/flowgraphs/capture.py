"""Save a live source's samples in a thread of its own, while another reads them from the file."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr

from gr_afdm.blocks.adapters.radio_probe import RadioProbe
from gr_afdm.blocks.runtime.base import enlarge
from gr_afdm.endpoints.radios.radio import Radio
from gr_afdm.endpoints.recordings.formats import SIGMF_DATA
from gr_afdm.endpoints.samples import open_writer
from gr_afdm.endpoints.streams import Mark, SampleReader, SampleWriter
from gr_afdm.flowgraphs.runner import run
from gr_afdm.flowgraphs.station import STALL_SECONDS, Station
from gr_afdm.link.timeline import Time
from gr_afdm.waveform import Waveform

_BATCH = 1 << 16
_WAIT_SECONDS = 0.05


class Capture(ExitStack):
    """Records a radio, a socket or a pipe as a SigMF pair, from `start` until it ends or is left.

    The recording never waits for its readers, so a slow one costs no samples.

    Args:
        shift: Where the signal lies in the samples, in hertz.
        meta: The name of the pair's metadata.
        limit: The most samples to take.
        stop: Says when to end early. It is asked several times a second.

    Attributes:
        failure: What ended the recording early, if anything did.
    """

    def __init__(
        self,
        source: SampleReader | Radio,
        waveform: Waveform,
        sample_rate: float,
        shift: float,
        meta: Path,
        limit: int,
        stop: Callable[[], bool],
    ) -> None:
        super().__init__()
        self._source, self._rate, self._meta, self._limit = source, sample_rate, meta, limit
        self.waveform, self.shift, self.channels = waveform, shift, source.channels
        self._stop, self._leaving, self._writing = stop, False, False
        self._moved: float | None = None  # when samples last came
        self.samples = self._marks_written = 0
        self.marks: list[Mark] = []
        self.failure: Exception | None = None
        self._files = ExitStack()
        self._writer: SampleWriter | None = None
        self._probe: RadioProbe | None = None
        self._thread = threading.Thread(target=self._record, name="afdm-capture", daemon=True)

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    @property
    def overflows(self) -> int:
        return self._probe.overflows if self._probe else 0

    @property
    def ended(self) -> bool:
        return self.samples >= self._limit

    def idle(self) -> bool:
        """Whether a radio's samples have stopped, and not because the disk is slow."""
        if self._moved is None or self._writing:
            self._moved = time.monotonic()
        return time.monotonic() - self._moved > STALL_SECONDS

    def start(self) -> None:
        self._thread.start()
        self.callback(self._finish)

    def reader(self) -> SampleReader:
        """Reads the recording from its start, and waits for more while it is running."""
        return _Follower(self, self._meta.with_suffix(SIGMF_DATA))

    def _finish(self) -> None:
        self._leaving = True
        self._thread.join()

    def _should_stop(self) -> bool:
        return self._leaving or self._stop()

    def _record(self) -> None:
        try:
            with self._files:
                if isinstance(self._source, SampleReader):
                    self._copy(self._source)
                else:
                    self._stream(self._source)
        except Exception as error:
            self.failure = self.failure or error

    def _copy(self, reader: SampleReader) -> None:
        out = np.empty((_BATCH, self.channels) if self.channels > 1 else _BATCH, np.complex64)
        while self.samples < self._limit and not self._should_stop():
            if (count := reader.read(out[: self._limit - self.samples])) is None:
                return
            self.marks += reader.take_marks()
            self._write(out[:count])

    def _stream(self, radio: Radio) -> None:
        def mark(sample: int, time: Time | None) -> None:
            self.marks.append(Mark(sample, time, None))

        station = Station("AFDM capture")
        self._probe = RadioProbe(self._write, self._rate, channels=self.channels, mark=mark)
        for port in range(self.channels):
            head = enlarge(blocks.head(gr.sizeof_gr_complex, self._limit))
            station.top.connect((radio.block, port), head, (self._probe, port))
        station.watch(self, radio)
        run(station, lambda: station.stop() if self._should_stop() else None)

    def _write(self, samples: np.ndarray) -> None:
        if not len(samples):
            return
        if self._writer is None:
            source = self._source
            opened = open_writer(
                *(str(self._meta), None, self._rate, source.frequency, self.channels),
                waveform=self.waveform,
                shift=self.shift,
                rate_is_guess=source.rate_is_guess,
            )
            self._writer = self._files.enter_context(opened)
        self._writing = True
        for mark in self.marks[self._marks_written :]:
            self._writer.mark(mark)
        self._marks_written = len(self.marks)
        self._writer.write(samples)
        self.samples += len(samples)
        self._writing, self._moved = False, time.monotonic()


class _Follower(SampleReader):
    def __init__(self, capture: Capture, data: Path) -> None:
        self._capture, self._data, self.channels = capture, data, capture.channels
        self._position = self._marks_given = 0

    def read(self, out: np.ndarray) -> int | None:
        running = self._capture.running  # Ask first: samples may come in between.
        if running and self._capture.samples < self._position + len(out):
            time.sleep(_WAIT_SECONDS)
        if not (count := min(self._capture.samples - self._position, len(out))):
            return 0 if running else None
        with self._data.open("rb") as file:
            file.seek(self._position * out[:1].nbytes)
            file.readinto(out[:count].data)
        self._position += count
        return count

    def take_marks(self) -> list[Mark]:
        marks = self._capture.marks[self._marks_given :]
        self._marks_given += len(marks)
        return marks
