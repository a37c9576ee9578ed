"""The file from which a sweep resumes, or gains points."""

import json
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from gr_afdm import checks
from gr_afdm.storage.atomic import replace_file
from gr_afdm.storage.convert import to_json
from gr_afdm.study.sweeps.tally import Tally

FORMAT, VERSION = "gr-afdm sweep checkpoint", 2
NAME = "checkpoint.json"

# Version 1 recorded these even where the channel made no use of them.
_MAYBE_UNUSED = ("paths", "delays", "doppler_hz")
# The file or the number that tells a function from its namesakes, and an object's address.
_INCIDENTAL = re.compile(r"^[^@\[]*:(?=.*@)|#\d+(?=@)| at 0x[0-9a-f]+")

Settings = Mapping[str, Any]


@dataclass
class Point:
    """What is kept of one trial.

    Attributes:
        tally: All its batches so far.
        sample: The batch with the most errors, which is run again before the draws are reused.
        sample_index: That batch's number.
    """

    settings: dict[str, Any]
    tally: Tally = field(default_factory=Tally)
    sample: Tally = field(default_factory=Tally)
    sample_index: int = 0

    def add(self, batch: Tally) -> None:
        """Take the next batch."""
        if not self.tally.batches or batch.errors > self.sample.errors:
            self.sample, self.sample_index = batch, self.tally.batches
        self.tally = self.tally.add(batch)


class Checkpoint(NamedTuple):
    """A sweep so far: the release that made it, its seed and stopping rule, and its points."""

    release: str
    rule: dict[str, Any]
    points: list[Point]

    @property
    def header(self) -> dict[str, Any]:
        return {"gr_afdm": self.release, **self.rule}

    def save(self, folder: Path) -> None:
        """Replace the folder's checkpoint, unless nothing has been measured yet."""
        if any(point.tally.draws for point in self.points):
            stored = {"format": FORMAT, "version": VERSION, "sweep": self.header}
            points = [asdict(point) for point in self.points]
            replace_file(folder / NAME, to_json(stored | {"points": points}).encode())

    def resumed(self, folder: Path) -> "Checkpoint":
        """These points with the draws that a folder holds of them, and the release that made those.

        Raises:
            ValueError: The folder has another seed or stopping rule, or draws of other points.
        """
        if not (folder / NAME).exists():
            return self
        stored = _read(folder / NAME)
        points, places = list(self.points), defaultdict(list)
        for index, point in enumerate(points):
            places[_key(point.settings)].append(index)
        changes = _changes(stored.rule, self.rule)
        for old in (point for point in stored.points if point.tally.draws and not changes):
            alike = places[_key(old.settings)]
            same = [i for i in alike if not _changes(old.settings, points[i].settings)]
            if same:
                points[same[0]] = replace(old, settings=points[same[0]].settings)
                alike.remove(same[0])
            else:
                each = (_changes(old.settings, new.settings) for new in self.points)
                changes = min(filter(None, each), key=len, default=["a point is missing"])
        if changes:
            raise ValueError(
                f"{folder} holds a sweep of gr-afdm {stored.release} with other settings: "
                f"{changes[0]}. List all its points, and any new ones, or name another folder."
            )
        return Checkpoint(stored.release, self.rule, points)


def _read(path: Path) -> Checkpoint:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] != FORMAT:
            raise KeyError
        if stored["version"] in (1, VERSION):
            release = str(stored["sweep"].pop("gr_afdm"))
            return Checkpoint(release, stored["sweep"], [_point(p) for p in stored["points"]])
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
        raise ValueError(f"{path} is damaged, or not a checkpoint. Name another folder.") from None
    raise ValueError(f"{path} has version {stored['version']!r}. This release reads 1 and 2.")


def _point(stored: Mapping[str, Any]) -> Point:
    """Version 1 has no sample."""
    sample = _tally(stored["sample"]) if "sample" in stored else Tally()
    index = checks.integer("sample_index", stored.get("sample_index", 0))
    return Point(dict(stored["settings"]), _tally(stored["tally"]), sample, index)


def _tally(stored: Mapping[str, Any]) -> Tally:
    batches, draws = (checks.integer(name, stored[name]) for name in ("batches", "draws"))
    sums = {
        name: [checks.number(name, total), checks.number(name, squares, 0)]
        for name, (total, squares) in stored["sums"].items()
    }
    if batches > draws or bool(batches) != bool(draws) or bool(draws) != bool(sums):
        raise ValueError
    missing = {k: checks.integer(k, n, 0, draws) for k, n in stored.get("missing", {}).items()}
    return Tally(batches, draws, checks.number("errors", stored["errors"], 0, draws), sums, missing)


def _changes(old: Settings, new: Settings) -> list[str]:
    return [
        f"{name} was {old.get(name)!r}, and is now {new.get(name)!r}"
        for name in {**old, **new}
        if _comparable(old.get(name)) != _comparable(new.get(name))
        and (name in new or name not in _MAYBE_UNUSED)
    ]


def _key(settings: Settings) -> frozenset[tuple[str, Any]]:
    """Equal for all settings between which `_changes` finds none."""
    kept = (name for name in settings if name not in _MAYBE_UNUSED and settings[name] is not None)
    return frozenset((name, _comparable(settings[name])) for name in kept)


def _comparable(value: Any) -> Any:
    return _INCIDENTAL.sub("", str(value)) if isinstance(value, str | list | dict) else value
