"""The channel in a folder that `afdm measure` wrote. docs/measuring.md specifies its files."""

import csv
import hashlib
import io
import json
import math
import operator
import os
from collections.abc import Iterator
from itertools import chain, groupby, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gr_afdm import checks
from gr_afdm.storage import guard

FORMAT_VERSION = 1
PATHS, SETTINGS = "paths.csv", "settings.json"
PATH_COLUMNS = "burst", "time_s", "delay_s", "doppler_hz", "gain_real", "gain_imag"
MAX_RAYS = 1024

_COLUMNS = (*PATH_COLUMNS[1:], "format_version")
_LIMITS = 1e10, 1.0, 1e9, 1e30, 1e30, math.inf  # of each column's magnitude
_LEAST_STEP = 1e-6  # seconds between snapshots
_MAX_KEPT_PATHS = 1 << 17
_MAX_SETTINGS_BYTES, _MAX_LINE = 1 << 20, 1 << 12


class Snapshot(NamedTuple):
    """The paths at one moment. Each array has the shape (paths,)."""

    time: float  # in seconds
    gain: np.ndarray
    delay: np.ndarray  # in seconds
    doppler: np.ndarray  # in hertz


class MeasuredChannel:
    """It serves wherever a profile's name does. Its text is the folder and a digest of its paths.

    Attributes:
        chip, spacing: The measurement's resolution, in seconds and in hertz.
        power: The snapshots' mean.
        earliest, latest, largest_shift: Over all the paths.
        kept: Snapshots from all through the measurement, for drawing at random.

    Raises:
        ValueError: The folder holds no sound recording of paths.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        for path in (self.folder / PATHS, self.folder / SETTINGS):
            if not path.is_file():
                raise ValueError(
                    f"{self.folder} has no {path.name}. Name a folder that afdm measure wrote."
                )
            guard.declare_input(path)
        self.chip, self.spacing = _resolution(self.folder / SETTINGS)
        self.earliest, self.latest, self.largest_shift = math.inf, -math.inf, 0.0
        self.kept: list[Snapshot] = []
        count, energy, stride, kept_paths, digest = 0, 0.0, 1, 0, hashlib.sha256()
        for count, snapshot in enumerate(self._read(), 1):
            energy += self._power(snapshot)
            self.earliest = min(self.earliest, snapshot.delay.min())
            self.latest = max(self.latest, snapshot.delay.max())
            self.largest_shift = max(self.largest_shift, abs(snapshot.doppler).max())
            digest.update(np.concatenate(snapshot[1:]).tobytes())
            if (count - 1) % stride == 0:
                self.kept.append(snapshot)
                kept_paths += len(snapshot.gain)
            if kept_paths > _MAX_KEPT_PATHS:
                self.kept, stride, kept_paths = self.kept[::2], 2 * stride, kept_paths // 2
        if not energy > 0:
            raise ValueError(f"{self.folder / PATHS} holds no paths.")
        self._all_kept = stride == 1
        self.power, self._name = energy / count, f"{self.folder}@{digest.hexdigest()[:8]}"

    def __repr__(self) -> str:
        return self._name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MeasuredChannel) and self._name == other._name

    def __hash__(self) -> int:
        return hash(self._name)

    def snapshots(self) -> Iterator[Snapshot]:
        """All of them, in order."""
        return iter(self.kept) if self._all_kept else self._read()

    def _read(self) -> Iterator[Snapshot]:
        """A snapshot that is not later than the last is left out."""
        path, last = self.folder / PATHS, -math.inf
        for time, group in groupby(_rows(path), lambda row: row[0]):
            rows = np.array(list(islice(group, MAX_RAYS + 1)))
            if len(rows) > MAX_RAYS:
                raise ValueError(f"{path} has more than {MAX_RAYS} paths at {time:g} s.")
            if time >= last + _LEAST_STEP:
                last = time
                yield Snapshot(time, rows[:, 3] + 1j * rows[:, 4], rows[:, 1], rows[:, 2])

    def _power(self, snapshot: Snapshot) -> float:
        """Averaged over a symbol and the measured band, within which close paths interfere."""
        _, gain, delay, doppler = snapshot
        overlap = np.sinc((delay[:, None] - delay) / self.chip)
        overlap *= np.sinc((doppler[:, None] - doppler) / self.spacing)
        return float((gain.conj() @ overlap @ gain).real)


def _resolution(path: Path) -> tuple[float, float]:
    with path.open("rb") as file:
        text = file.read(_MAX_SETTINGS_BYTES)
    try:
        waveform = json.loads(text)["waveform"]
        keys = "chip_rate", "subcarriers"
        rate, count = (checks.number(key, waveform[key], 1e-6, 1e12) for key in keys)
    except (ValueError, TypeError, KeyError, RecursionError):
        raise ValueError(f"{path} does not state the measured waveform.") from None
    return 1 / rate, rate / count


def _rows(path: Path) -> Iterator[list[float]]:
    """A spreadsheet may have saved the file with another separator, and with decimal commas."""
    with path.open("rb") as raw:
        file = io.TextIOWrapper(raw, json.detect_encoding(raw.peek(4)), "replace")
        heading, lines = file.readline(_MAX_LINE), iter(lambda: file.readline(_MAX_LINE), "")
        reader = csv.reader(chain([heading], lines), delimiter=max(",;\t", key=heading.count))
        try:
            names = [name.strip() for name in next(reader, [])]
            if missing := [name for name in _COLUMNS if name not in names]:
                raise ValueError(f"{path} has no column {missing[0]}. Is it from afdm measure?")
            places = [names.index(name) for name in _COLUMNS]
            for cells in filter(any, reader):
                if not "".join(cells[max(places) :]) and not file.read(1):
                    return  # The measurement was killed while it wrote this line.
                yield _numbers(cells, places, path, reader.line_num)
        except csv.Error as error:
            raise ValueError(f"{path}, line {reader.line_num}: {error}.") from None


def _numbers(cells: list[str], places: list[int], path: Path, line: int) -> list[float]:
    try:
        row = [float(cells[place].replace(",", ".")) for place in places]
    except (ValueError, IndexError):
        row = [math.nan]
    if not all(map(operator.le, map(abs, row), _LIMITS)):
        raise ValueError(f"{path}, line {line}: a number is missing or out of range.")
    if row[-1] != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {row[-1]:g}; this release reads {FORMAT_VERSION}."
        )
    return row
