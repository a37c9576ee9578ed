"""The packet receiver, which joins three parts.

samples → Synchronizer → bursts → Scheduler → BurstDecoder → receptions
          finds them, reads       threads,    a first pass, then retries
          headers, cuts out       order, load until the CRC holds
"""

import dataclasses
import os
import threading
import weakref
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from gr_afdm import checks
from gr_afdm.dsp.pool import cores, reuse_freed_arrays
from gr_afdm.link.decoder import RETRIES, BurstDecoder
from gr_afdm.link.diagnosis import Failures
from gr_afdm.link.format.shaping import samples_per_chip
from gr_afdm.link.reception import Reception
from gr_afdm.link.scheduler import LoadControl, Outcome, Scheduler
from gr_afdm.link.sync.synchronization import MAX_ANTENNAS, Synchronizer
from gr_afdm.link.tally import DecoderCounters
from gr_afdm.link.timeline import Time, Timeline
from gr_afdm.methods import Method
from gr_afdm.waveform import Waveform

_FLUSH_CHIPS = 2048


class Receiver:
    """Find and decode the bursts in a stream of samples.

    But for rounding, the result is the same however the stream is cut into pieces. Unless
    `real_time` is set, a burst's result depends on neither the machine nor the other bursts.

    Threads that push to one receiver take turns. A copy or a pickle is a fresh receiver with the
    same settings. If Ctrl-C or an error ends a push, the bursts in hand are lost, and the next push
    carries on from the samples that follow.

    Args:
        sample_rate: In hertz, from the signal's bandwidth up; None for two samples a chip.
        estimator: A name, or a function as for `estimate_paths`. It serves in every pass.
        equalizer: A name, or a function as for `equalize`. It serves in every pass.
        retries: Further passes, with the decoder's bits fed back, when a CRC fails. A burst with
            interference gets at least twice as many.
        real_time: The samples cannot wait, so shed work when the receiver is behind.
        antennas: How many inputs are received together, 1 or 2. They must share a clock.
        suppress_interference: Take other signals and impulses out of the band.
        workers: Threads that decode bursts; None for one a core. A user's function is called
            from the caller's thread, unless it declares that it `takes` threads.

    Attributes:
        decoder: The `BurstDecoder` that `push` uses.

    Raises:
        ValueError: An argument is out of range, or a method's name is unknown.

    Example:
        receiver = Receiver(Waveform.preset("sdr"), sample_rate=2e6)
        for reception in receiver.push(samples) + receiver.flush():
            print(reception.payload, reception.metadata()["snr_db"])
    """

    def __init__(
        self,
        waveform: Waveform,
        sample_rate: float | None = None,
        *,
        estimator: Method = "joint",
        equalizer: Method = "lmmse",
        retries: int = RETRIES,
        real_time: bool = False,
        antennas: int = 1,
        suppress_interference: bool = True,
        workers: int | None = None,
    ) -> None:
        self._antennas = checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        self._samples_per_chip = samples_per_chip(waveform, sample_rate)
        self.decoder = BurstDecoder(waveform, estimator, equalizer, retries)
        self._workers = None if workers is None else checks.integer("workers", workers, 1, 1024)
        self._sample_rate, self._load = sample_rate, LoadControl(real_time)
        self._suppress_interference = suppress_interference
        self._timeline = Timeline(self._samples_per_chip * waveform.chip_rate)
        self._failures, self._counters = Failures(waveform), DecoderCounters()
        self._earlier = Counter[str]()  # the counters of synchronizers that were interrupted
        self._taken, self._lock = 0, threading.RLock()
        self._start()
        _RECEIVERS.add(self)
        reuse_freed_arrays()

    def __getstate__(self) -> dict[str, Any]:
        chosen = ("waveform", "estimator", "equalizer", "retries")
        return {name: getattr(self.decoder, name) for name in chosen} | {
            "sample_rate": self._sample_rate,
            "real_time": self._load.real_time,
            "antennas": self._antennas,
            "suppress_interference": self._suppress_interference,
            "workers": self._workers,
        }

    def __setstate__(self, settings: dict[str, Any]) -> None:
        Receiver.__init__(self, **settings)

    def set_estimator(self, estimator: Method) -> None:
        """Change the estimator, from the next push on."""
        self.decoder = dataclasses.replace(self.decoder, estimator=estimator)

    def set_equalizer(self, equalizer: Method) -> None:
        """Change the equalizer, from the next push on."""
        self.decoder = dataclasses.replace(self.decoder, equalizer=equalizer)

    def set_real_time(self, real_time: bool) -> None:
        """Say whether the samples can wait, from the next push on."""
        self._load.real_time = real_time

    def counters(self) -> dict[str, int]:
        """Totals so far. docs/blocks.md defines each."""
        found = self._synchronizer.counters.items()
        return {name: count + self._earlier[name] for name, count in found} | self._counters.totals

    def diagnosis(self) -> dict[str, Any] | None:
        """Why bursts have failed, as in docs/packet-radio.md; None if at most 2% have.

        It measures up to twelve preambles, which can take a second.
        """
        return self._failures.diagnose(self._counters.totals["delivered"])

    def mark(
        self, sample: int, time: float | Time | None = None, frequency: float | None = None
    ) -> None:
        """Say when a sample was taken, or what the radio was tuned to from that sample on.

        Later bursts then have their own `rx_time` and `rx_freq`. Mark samples in order.

        Args:
            sample: Its place in the stream, from 0.
            time: In seconds, or a pair of whole seconds and their fraction.
            frequency: In hertz.
        """
        self._timeline.mark(sample, time, frequency)

    def push(self, samples: Any, more: bool = False) -> list[Reception]:
        """Take more samples: shape (samples,), or (2, samples) with two antennas.

        Any level will do. NaN and infinity count as silence.

        Args:
            more: More samples are waiting. The workers then carry on after this call, and bursts
                that they have not finished come with a later one.

        Returns:
            The bursts that these samples complete, in order, whether or not their CRC holds.

        Raises:
            ValueError: `samples` is not an array of numbers of that shape.
        """
        return [reception for (reception,) in self._receive([self.decoder], samples, more)]

    def flush(self) -> list[Reception]:
        """At the stream's end: add silence, which brings a last burst out of the filters."""
        return self.push(self._silence())

    def compare(self, decoders: Sequence[BurstDecoder], samples: Any) -> list[list[Reception]]:
        """`push` for several decoders, which share one synchronization; with None, `flush`.

        Returns:
            For each burst, a reception from each decoder. The counters and the diagnosis follow
            the first decoder.
        """
        return self._receive(decoders, self._silence() if samples is None else samples, False)

    def _silence(self) -> np.ndarray:
        count = round(_FLUSH_CHIPS * self._samples_per_chip)
        return np.zeros(count if self._antennas == 1 else (self._antennas, count), np.complex64)

    def _start(self) -> None:
        """Begin to search at the next sample."""
        workers = self._workers or cores()
        synchronizer = Synchronizer(
            self.decoder.waveform,
            self._sample_rate,
            self._antennas,
            self._failures.add,
            self._suppress_interference,
            workers,
        )
        self._scheduler = Scheduler(synchronizer, self._samples_per_chip, workers, self._load)
        self._synchronizer, self._origin, self._interrupted = synchronizer, self._taken, False

    def _receive(
        self, decoders: Sequence[BurstDecoder], samples: Any, more: bool
    ) -> list[list[Reception]]:
        samples = checks.samples(samples, self._antennas)
        with self._lock:
            if self._interrupted:  # Kernels check no bounds, so a half-updated state is not safe.
                self._earlier.update(self._synchronizer.counters)
                self._start()
            self._interrupted, self._taken = True, self._taken + samples.shape[-1]
            done = list(map(self._report, self._scheduler.push(samples, decoders, more)))
            self._interrupted = False
            return done

    def _report(self, outcome: Outcome) -> list[Reception]:
        """Count a burst, and give it its place in the stream. They come here in order."""
        receptions = []
        for reception in outcome.receptions:
            arrival = reception.arrival
            if self._origin:
                arrival = arrival._replace(sample=arrival.sample + self._origin)
            if (arrival := self._timeline.stamped(arrival)) is not reception.arrival:
                reception = reception._replace(arrival=arrival)
            receptions.append(reception)
        self._counters.add(first := receptions[0])
        if first.payload is None:
            self._failures.add(outcome.detection, first.arrival.header)
        return receptions

    @staticmethod
    def _after_fork() -> None:
        """A lock that another thread held would never be released in the child."""
        for receiver in _RECEIVERS:
            receiver._lock = threading.RLock()


_RECEIVERS = weakref.WeakSet[Receiver]()
os.register_at_fork(after_in_child=Receiver._after_fork)
