"""The folder that `afdm sense` writes."""

import csv
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gr_afdm.sensing.dwell import Dwell
from gr_afdm.sensing.pictures import Pictures
from gr_afdm.sensing.radar import FORMAT_VERSION, Radar
from gr_afdm.storage.atomic import named_errors, replace_file
from gr_afdm.storage.convert import to_json
from gr_afdm.study.output.plot import save_figure

RESULTS, DETECTIONS = "results.json", "detections.csv"

_COLUMNS = "time_s target delay_s doppler_hz range_m speed_m_s power_db snr_db format_version"


class Results(ExitStack):
    """Use it in a `with`. Detections are written as they come; with no dwell, nothing is."""

    def __init__(self, folder: Path, radar: Radar, figures: bool) -> None:
        super().__init__()
        self._folder, self._tracker = folder, radar.tracker
        chip_rate = radar.waveform.chip_rate
        self._pictures = Pictures(chip_rate, radar.tracker.wavelength) if figures else None
        self._table: csv.DictWriter[str] | None = None

    def add(self, dwell: Dwell, targets: list[int]) -> None:
        """Take a dwell, with the number of each detection's target."""
        with named_errors(self._folder / DETECTIONS):
            if self._table is None:
                file = self.enter_context((self._folder / DETECTIONS).open("w", 1, newline=""))
                self._table = csv.DictWriter(file, _COLUMNS.split())
                self._table.writeheader()
            for target, found in zip(targets, dwell.detections, strict=True):
                row = found._asdict() | self._tracker.place(found.delay_s, found.doppler_hz)
                self._table.writerow(row | {"target": target, "format_version": FORMAT_VERSION})
        if self._pictures is not None:
            self._pictures.add(dwell)

    def finish(self, report: dict[str, Any]) -> None:
        """Write the report and the pictures."""
        if self._table is None:
            return
        replace_file(self._folder / RESULTS, f"{to_json(report, indent=1)}\n".encode())
        for figure in self._pictures.figures(report["targets"]) if self._pictures else ():
            save_figure(figure, self._folder)
