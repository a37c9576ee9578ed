"""The packet receiver. This is the one place that defines its chain and its retry loop.

samples → suppress → synchronize → demodulate → estimate → equalize → decode → reception
              ▲                                     ▲                    │
              └─────────────────────────────────────┴─── soft symbols ───┘
"""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from gr_afdm import checks
from gr_afdm.dsp.pool import reuse_freed_arrays
from gr_afdm.estimation.overlap import data_density
from gr_afdm.link import stages
from gr_afdm.link.diagnosis import Failures
from gr_afdm.link.format import burst
from gr_afdm.link.format.burst import HEADER_CELLS, Header
from gr_afdm.link.format.shaping import samples_per_chip
from gr_afdm.link.interference.retry import suppress_again
from gr_afdm.link.reception import Arrival, Pass, Reception
from gr_afdm.link.retry_budget import RetryBudget
from gr_afdm.link.sync.bursts import Batch, Burst, RawBursts
from gr_afdm.link.sync.synchronization import MAX_ANTENNAS, Synchronizer
from gr_afdm.link.timeline import Time, Timeline
from gr_afdm.link.workers import Workers, cores
from gr_afdm.methods import Method
from gr_afdm.waveform import Waveform

RETRIES = 3

_REESTIMATING_RETRY = 2  # the one that also estimates the paths again, from the data
_INTERFERED_RETRIES = 2  # times as many. Each restores more of what suppression took.
_LEAST_CAPACITY = 0.6  # Below this share of the payload's bits, no retry can succeed.
_BATCH_CHIPS = 1 << 18  # of all antennas. Their bursts are decoded together, as the search goes on.
_BEHIND_CHIPS = 1 << 16  # A live receiver that is given this much at once is behind.
_FLUSH_CHIPS = 2048
_COUNTERS = "bad_crc", "delivered", "rescued", "retries_shed", "interfered_bursts"

_Results = list[list[Reception]]
"""The receptions of some bursts, for each choice of methods."""


@dataclasses.dataclass
class _Attempt:
    """What the retries change of one burst."""

    arrival: Arrival
    last: Pass
    decoding: stages.Decoding | None  # of the last pass; None for a burst that was cut short
    unsuppressed: np.ndarray | None = None  # its chips with any interference, while that may help

    def suppress_again(self, waveform: Waveform, data: stages.SoftData) -> bool:
        """Remove the interference afresh, now that the signal is known. True if the bins change."""
        if self.unsuppressed is None:
            return False
        chips, removal = suppress_again(waveform, self.unsuppressed, data.mean, self.last.all_paths)
        before = self.arrival.interference
        self.unsuppressed = self.unsuppressed if removal else None
        if not (removal or before):
            return False
        # If none is seen now, what was removed before was the signal, and it comes back.
        self.arrival = self.arrival._replace(interference=(before or removal) if removal else None)
        self.last = self.last._replace(all_bins=stages.demodulate(waveform, chips))
        return True


class Receiver:
    """Find and decode the bursts in a stream of samples.

    But for rounding, the result is the same however the stream is cut into pieces. Unless
    `real_time` is set, a burst's result depends on neither the machine nor the other bursts.

    Args:
        sample_rate: In hertz, from the signal's bandwidth up; None for two samples a chip.
        estimator: A name, or a function as for `estimate_paths`. It serves in every pass.
        equalizer: A name, or a function as for `equalize`. It serves in every pass.
        retries: Further passes, with the decoder's bits fed back, when a CRC fails. A burst with
            interference gets at least twice as many.
        real_time: The samples cannot wait, so shed work when the receiver is behind.
        antennas: How many inputs are received together, 1 or 2. They must share a clock.
        suppress_interference: Take other signals and impulses out of the band.
        workers: Threads that decode bursts; None for one a core. A user's function is only ever
            called from the caller's thread.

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
        self._failures = Failures(waveform)
        self._synchronizer = Synchronizer(
            waveform, sample_rate, self._antennas, self._failures.add, suppress_interference
        )
        self._waveform, self._samples_per_chip = waveform, samples_per_chip(waveform, sample_rate)
        self._timeline = Timeline(self._samples_per_chip * waveform.chip_rate)
        self._methods = stages.Methods(waveform, estimator, equalizer)
        self._unguarded = data_density(waveform) > 0
        self._retries = checks.integer("retries", retries, 0, 100)
        self._budget = RetryBudget(waveform.subcarriers) if real_time else None
        count = cores() if workers is None else checks.integer("workers", workers, 1, 1024)
        self._workers = Workers[_Results](count, _BATCH_CHIPS)
        reuse_freed_arrays()
        self._counters = dict.fromkeys(_COUNTERS, 0)

    def set_estimator(self, estimator: Method) -> None:
        """Change the estimator, from the next burst on."""
        self._methods = dataclasses.replace(self._methods, estimator=estimator)

    def set_equalizer(self, equalizer: Method) -> None:
        """Change the equalizer, from the next burst on."""
        self._methods = dataclasses.replace(self._methods, equalizer=equalizer)

    def counters(self) -> dict[str, int]:
        """Totals so far. docs/blocks.md defines each."""
        return self._synchronizer.counters | self._counters

    def diagnosis(self) -> dict[str, Any] | None:
        """Why bursts have failed, as in docs/packet-radio.md; None if at most 2% have.

        It measures up to twelve preambles, which can take a second.
        """
        return self._failures.diagnose(self._counters["delivered"])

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

    def push(self, samples: Any) -> list[Reception]:
        """Take more samples: shape (samples,), or (2, samples) with two antennas.

        Any level will do. NaN and infinity count as silence.

        Returns:
            The bursts that these samples complete, in order, whether or not their CRC holds.

        Raises:
            ValueError: `samples` is not an array of numbers of that shape.
        """
        return push_ahead(self, samples, more=False)

    def flush(self) -> list[Reception]:
        """At the stream's end: add silence, which brings a last burst out of the filters."""
        return self.push(self._silence())

    def _silence(self) -> np.ndarray:
        count = round(_FLUSH_CHIPS * self._samples_per_chip)
        return np.zeros(count if self._antennas == 1 else (self._antennas, count), np.complex64)

    def _run(
        self, samples: Any, chosen: Sequence[stages.Methods], more: bool = False
    ) -> list[_Results]:
        """Search in this thread. Given many samples, the workers meanwhile decode what it finds.

        Args:
            more: More samples follow at once, so batches that are not done yet may be left.
        """
        samples, workers = checks.samples(samples, self._antennas), self._workers
        chips = samples.shape[-1] / self._samples_per_chip
        behind = more or chips > _BEHIND_CHIPS

        def receive(raw: RawBursts) -> _Results:
            batch = raw.filtered()
            return [
                self._decode_batch(each, batch, self._first_pass(each, batch, raw.crowded), behind)
                for each in chosen
            ]

        threaded = workers.count > 1 and all(methods.built_in for methods in chosen)
        threaded &= more or chips * self._antennas > _BATCH_CHIPS or workers.busy
        done = [] if threaded else workers.collect(wait=True)
        for raw in self._synchronize(samples, behind and self._budget is not None):
            size = sum(raw.counts) * self._waveform.symbol_length * self._antennas
            done += workers.submit(partial(receive, raw), size) if threaded else [receive(raw)]
        return done + workers.collect(wait=not more)

    def _synchronize(self, samples: np.ndarray, hurried: bool) -> Iterator[RawBursts]:
        step = round(_BATCH_CHIPS / self._antennas * self._samples_per_chip)
        for start in range(0, samples.shape[-1], step):
            if raw := self._synchronizer.push_raw(samples[..., start : start + step], hurried):
                yield raw

    def _first_pass(self, methods: stages.Methods, batch: Batch, crowded: bool) -> Pass:
        """Demodulate, estimate and equalize all the bursts at once."""
        w, bursts, edges = self._waveform, batch.bursts, batch.edges
        symbols = batch.symbols.reshape(-1, w.symbol_length)
        bins = stages.demodulate(w, symbols)
        paths = methods.estimate(bins, edges, [each.paths for each in bursts], crowded)
        return methods.equalize(batch.headers(), bins, paths, edges, symbols)

    def _decode_batch(
        self, methods: stages.Methods, batch: Batch, first: Pass, behind: bool
    ) -> list[Reception]:
        """Decode all the bursts at once. Then each that failed is retried on its own."""
        decodings = stages.decode_each(self._waveform, batch.headers(), first, batch.edges)
        receptions = []
        for each, own, decoding in zip(
            batch.bursts, first.split(batch.edges), decodings, strict=True
        ):
            attempt = _Attempt(each.arrival, own, decoding, each.unsuppressed)
            reception = self._decode(methods, attempt, behind)
            if reception.payload is None:
                reception = self._decode_unsuppressed(methods, each, reception, behind)
            if reception.payload is None:
                self._failures.add(each.sighting, each.arrival.header)
            receptions.append(reception)
        return receptions

    def _decode_unsuppressed(
        self, methods: stages.Methods, each: Burst, failed: Reception, behind: bool
    ) -> Reception:
        """A channel's own peaks can pass for weak interference. So try the burst as it came."""
        removal, symbols = each.arrival.interference, each.unsuppressed
        weak = removal is not None and removal.power_db < 0
        if symbols is None or not (weak and failed.retries) or failed.shed:
            return failed
        first = self._first_pass(methods, Batch([each], symbols, [0, symbols.shape[1]]), False)
        decoding = stages.decode(self._waveform, each.arrival.header, first)
        attempt = _Attempt(each.arrival._replace(interference=None), first, decoding)
        if (again := self._decode(methods, attempt, behind)).payload is None:
            return failed
        retries = failed.retries + 1 + again.retries
        return again._replace(first_pass=failed.first_pass, retries=retries)

    def _decode(self, methods: stages.Methods | None, attempt: _Attempt, behind: bool) -> Reception:
        """Check one burst's first decoding, and retry until its CRC holds."""
        w, header, first = self._waveform, attempt.arrival.header, attempt.last
        rows, bits, payload, retries, shed = len(first.symbols), None, None, 0, False
        if self._budget:
            self._budget.earn(rows)
        while attempt.decoding is not None:
            bits = attempt.decoding.decoded.bits
            payload = burst.checked_payload(header, bits)
            allowed = self._retries * (_INTERFERED_RETRIES if attempt.arrival.interference else 1)
            if payload is not None or methods is None or retries >= allowed:
                break
            hopeless = _is_hopeless(header, attempt.last) and not self._unguarded
            if hopeless and attempt.unsuppressed is None:
                break
            reestimate = retries + 1 == _REESTIMATING_RETRY or bool(attempt.arrival.interference)
            reestimate |= self._unguarded or not methods.takes_prior
            if shed := bool(self._budget and not self._budget.spend(rows, reestimate, behind)):
                break
            data = stages.soft_data(w, header, attempt.decoding)
            cleaned = attempt.suppress_again(w, data)
            if hopeless and not cleaned:
                break
            last = attempt.last
            paths = methods.reestimate(last, data) if reestimate or cleaned else last.all_paths
            attempt.last, retries = methods.equalize_again(header, last, paths, data), retries + 1
            attempt.decoding = stages.decode(w, header, attempt.last)
        last = attempt.last
        if self._unguarded and methods and bits is not None and payload is not None:
            # The data hid the noise and the weak paths. Now that they are known, report those too.
            paths = methods.reestimate(last, stages.known_data(w, header, bits))
            last = last._replace(all_paths=paths)
        return Reception(w, attempt.arrival, payload, bits, first, last, retries, shed)

    def _count(self, reception: Reception) -> Reception:
        """Count a reception, and give it its time. They come here in order."""
        if (arrival := self._timeline.stamped(reception.arrival)) is not reception.arrival:
            reception = reception._replace(arrival=arrival)
        good = reception.payload is not None
        self._counters["delivered" if good else "bad_crc"] += 1
        self._counters["rescued"] += good and reception.retries > 0
        self._counters["interfered_bursts"] += reception.arrival.interference is not None
        self._counters["retries_shed"] += reception.shed
        return reception


def push_ahead(receiver: Receiver, samples: Any, more: bool) -> list[Reception]:
    """`push` for a caller that knows if `more` samples are waiting. Then no thread stands idle.

    The receptions that are not ready yet come with a later call.
    """
    batches = receiver._run(samples, [receiver._methods], more)
    return [receiver._count(reception) for (batch,) in batches for reception in batch]


def push_each(
    receiver: Receiver, samples: Any, pairs: Sequence[tuple[Method, Method]]
) -> list[list[Reception]]:
    """`push` for several pairs of estimator and equalizer, which share one synchronization.

    With None for `samples` it is `flush`. For each burst it returns a reception for each pair,
    and the receiver's counters and diagnosis cover all of them.
    """
    chosen = [stages.Methods(receiver._waveform, *pair) for pair in pairs]
    batches = receiver._run(receiver._silence() if samples is None else samples, chosen)
    bursts = (each for batch in batches for each in zip(*batch, strict=True))
    return [list(map(receiver._count, receptions)) for receptions in bursts]


def resume(
    receiver: Receiver,
    arrival: Arrival,
    first: Pass,
    methods: stages.Methods | None,
    behind: bool = False,
) -> Reception:
    """Enter a receiver's chain at its decoder, with a first pass that was made elsewhere.

    The retries use `methods`. With None there are none.
    """
    attempt = _Attempt(arrival, first, stages.decode(receiver._waveform, arrival.header, first))
    return receiver._count(receiver._decode(methods, attempt, behind))


def _is_hopeless(header: Header, equalized: Pass) -> bool:
    cells = equalized.symbols.size - HEADER_CELLS
    return not np.log2(1 + 1 / equalized.variance).mean() * cells > _LEAST_CAPACITY * header.bits
