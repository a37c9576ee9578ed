"""Find a capture's sample rate from the period that its test packets state."""

import statistics
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from gr_afdm.experiment.identification import Decoded, Identifier, Verdict
from gr_afdm.experiment.packets import Run
from gr_afdm.link.receiver import Receiver
from gr_afdm.link.reception import Arrival
from gr_afdm.waveform import Waveform

_STEPS = 5  # from one test packet to a later one
_CLOCK_ERROR = 5e-4


def stated_rate(
    waveform: Waveform, guess: float, antennas: int, batches: Iterable[np.ndarray]
) -> float | None:
    """The true sample rate, or None if the packets do not tell it. It takes few of the batches.

    Args:
        guess: The rate at which the samples have the waveform's chip rate.
    """
    last: dict[Run, tuple[int, int]] = {}
    rates, exact = list[float](), True
    for verdict in _verdicts(waveform, guess, antennas, batches):
        if verdict.label is None:
            continue
        (run, place), sample = verdict.label, verdict.item.sample
        if not run.period:
            return None
        if run in last and place > last[run][0]:
            rates.append((sample - last[run][1]) / (place - last[run][0]) / run.period)
        last[run], exact = (place, sample), exact and not run.number
        if len(rates) == _STEPS:
            break
    if not rates:
        return None
    rate = statistics.median_low(rates)
    if abs(rate / guess - 1) < _CLOCK_ERROR:
        return guess
    # A radio may add silence between bursts, so its packets can only confirm the guess.
    rounded = (float(f"{rate:.{digits}g}") for digits in range(1, 6))
    return next(each for each in rounded if abs(each / rate - 1) < _CLOCK_ERROR) if exact else None


def _verdicts(
    waveform: Waveform, rate: float, antennas: int, batches: Iterable[np.ndarray]
) -> Iterator[Verdict[Arrival]]:
    receiver = Receiver(waveform, rate, antennas=antennas, workers=1)
    identifier = Identifier[Arrival](waveform)
    for batch in chain(batches, [None]):
        for reception in receiver.flush() if batch is None else receiver.push(batch):
            yield from identifier.add(Decoded.of(reception), reception.arrival)
    yield from identifier.flush()
