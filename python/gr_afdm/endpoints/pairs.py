"""Two single-channel inputs or outputs, one for each antenna, as one with two channels."""

import logging
from collections.abc import Sequence

import numpy as np

from gr_afdm.endpoints.recordings.layout import seconds_between
from gr_afdm.endpoints.streams import Mark, SampleReader, SampleWriter

log = logging.getLogger("gr_afdm")

MAX_AHEAD = 1 << 22
"""How many samples one pipe or socket may give before the other gives its own."""
_TAKEN_FROM_EITHER = "sample_rate", "frequency", "shift", "start_time", "waveform"
_MUST_AGREE = {"sample_rate": "sample rates", "frequency": "centre frequencies"}
_READ = 1 << 18
_LENGTH_TOLERANCE = 0.01  # Two file sinks stop a buffer apart, and headers count as length.
HOW_TO_JOIN = (
    "Two inputs are two antennas, recorded together. To read two parts of one recording, raw or "
    "WAV, join them first: cat FIRST SECOND > WHOLE."
)


class _Side:
    """One input, and the samples that it has given ahead of the other."""

    def __init__(self, name: str, reader: SampleReader) -> None:
        self.name, self.reader, self.ended = name, reader, False
        self.held = np.empty(0, np.complex64)

    def fill(self, wanted: int) -> None:
        if not self.ended and len(self.held) < wanted:
            more = np.empty(min(wanted - len(self.held), _READ), np.complex64)
            if (count := self.reader.read(more)) is None:
                self.ended = True
            elif count:
                self.held = np.append(self.held, more[:count]) if len(self.held) else more[:count]

    def move_to(self, out: np.ndarray) -> None:
        given, self.held = self.held[: len(out)], self.held[len(out) :]
        out[: len(given)], out[len(given) :] = given, 0


class PairReader(SampleReader):
    """Reads two inputs in step.

    If a pipe or socket ends first, silence takes its place, with a warning. What only one of them
    states holds for both.

    Raises:
        ValueError: One has two channels already, or they were not recorded together.
    """

    def __init__(self, names: Sequence[str], readers: Sequence[SampleReader]) -> None:
        _check_alike(names, *readers)
        self._sides, self._count, self._warned = [*map(_Side, names, readers)], 0, False
        self._marks: list[Mark] = []
        (first, second), self.channels = readers, 2
        self.origins = {**second.origins, **first.origins}
        for key in _TAKEN_FROM_EITHER:
            setattr(self, key, getattr(first if key in first.origins else second, key))
        self.format = " and ".join(dict.fromkeys(r.format or "cf32" for r in readers))
        self.clips, self.live = first.clips and second.clips, first.live or second.live
        self.rate_is_guess = first.rate_is_guess or second.rate_is_guess
        if first.length is not None and second.length is not None:
            self.length = max(first.length, second.length)

    def read(self, out: np.ndarray) -> int | None:
        for side in self._sides:
            # Waiting on a silent pipe would slow the other, so only an empty side is read.
            side.fill(len(out) * (not len(side.held)))
        running = [side for side in self._sides if len(side.held) or not side.ended]
        if not running:
            return None
        if not (count := min(len(out), *(len(side.held) for side in running))):
            # One program may write both, and be unable to go on until the other is read.
            for side in running:
                side.fill(MAX_AHEAD * bool(len(side.held)))
            return 0
        for channel, side in enumerate(self._sides):
            if side not in running and not self._warned:
                self._warned = True
                log.warning(
                    "%s ends after %s samples. The rest comes from %s alone.",
                    *(side.name, f"{self._count:,}", running[0].name),
                )
            side.move_to(out[:count, channel])
        if not self._count:
            self._marks.append(Mark(0, self.start_time, self.frequency))
        self._count += count
        return count

    def take_marks(self) -> list[Mark]:
        """The first input's."""
        self._marks += [mark for mark in self._sides[0].reader.take_marks() if mark.sample]
        due = [mark for mark in self._marks if mark.sample < self._count]
        self._marks = [mark for mark in self._marks if mark.sample >= self._count]
        return sorted(due, key=lambda mark: mark.sample)


def _check_alike(names: Sequence[str], first: SampleReader, second: SampleReader) -> None:
    for name, reader in zip(names, (first, second), strict=True):
        if reader.channels > 1:
            raise ValueError(f"{name} has two channels already. Give it as the only --input.")
    for key, words in _MUST_AGREE.items():
        one, other = getattr(first, key), getattr(second, key)
        if one and other and abs(one - other) > 1e-9 * abs(one):
            raise ValueError(
                f"The two inputs have different {words}: {one:.10g} in {names[0]}, and "
                f"{other:.10g} in {names[1]}. Two antennas must be recorded together."
            )
    if first.waveform and second.waveform and first.waveform != second.waveform:
        raise ValueError(f"{names[0]} and {names[1]} state different waveforms. {HOW_TO_JOIN}")
    if first.start_time and second.start_time:
        apart = abs(seconds_between(first.start_time, second.start_time))
        if apart > 1e-6:
            raise ValueError(f"{names[0]} and {names[1]} start {apart:.6g} s apart. {HOW_TO_JOIN}")
    if first.length is not None and second.length is not None:
        shorter, longer = sorted((first.length, second.length))
        if longer - shorter > _LENGTH_TOLERANCE * longer:
            lengths = f"{names[0]} has {first.length:,} samples, and {names[1]} {second.length:,}."
            raise ValueError(f"{lengths} {HOW_TO_JOIN}")


class PairWriter(SampleWriter):
    """Writes each channel to an output of its own."""

    def __init__(self, writers: Sequence[SampleWriter]) -> None:
        self._writers, self.channels = writers, len(writers)

    def write(self, samples: np.ndarray) -> None:
        for start in range(0, len(samples), _READ):  # A reader of both waits for the second.
            for channel, writer in enumerate(self._writers):
                writer.write(np.ascontiguousarray(samples[start : start + _READ, channel]))
        self.samples += len(samples)
        self.clipped = sum(writer.clipped for writer in self._writers)
        self.gain = min(writer.gain for writer in self._writers)
        self.rounding_noise = max(writer.rounding_noise for writer in self._writers)

    def mark(self, mark: Mark) -> None:
        for writer in self._writers:
            writer.mark(mark)
