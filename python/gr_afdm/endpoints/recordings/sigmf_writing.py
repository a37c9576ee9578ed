"""Write a SigMF recording as it comes: a pair of files, or an archive."""

import json
import logging
import tarfile
import tempfile
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import sigmf

import gr_afdm
from gr_afdm.endpoints.files import STANDARD
from gr_afdm.endpoints.recordings import sigmf_fields
from gr_afdm.endpoints.recordings.encodings import Encoding
from gr_afdm.endpoints.recordings.formats import SIGMF_DATA, SIGMF_META
from gr_afdm.endpoints.recordings.layout import Description, seconds_between
from gr_afdm.endpoints.recordings.writing import RecordingWriter
from gr_afdm.endpoints.streams import Mark
from gr_afdm.storage.atomic import replace_file
from gr_afdm.storage.guard import declare_output

if TYPE_CHECKING:
    from gr_afdm.link.reception import Reception

log = logging.getLogger("gr_afdm")

MAX_ANNOTATIONS, MAX_CAPTURES = 150_000, 50_000
"""This many keep the metadata below the size that the reader accepts."""


def sigmf_writer(name: str, datatype: str, description: Description) -> RecordingWriter:
    """NAME.sigmf is an archive. Any other name is a file of a pair, or their stem."""
    path = Path(name)
    suffix = path.suffix.lower()
    if name == STANDARD or (suffix == ".sigmf" and path.exists() and not path.is_file()):
        raise ValueError("SigMF cannot go to a pipe. Name a file, such as bursts.sigmf-meta.")
    if suffix in (".gz", ".xz", ".zip"):
        raise ValueError(f"{name}: afdm reads compressed archives, but writes only NAME.sigmf.")
    return (_Archive if suffix == ".sigmf" else _Pair)(path, datatype, description)


class _Recording(RecordingWriter):
    def __init__(self, data: Path, datatype: str, description: Description) -> None:
        super().__init__(data, Encoding.of(datatype), description)
        self._datatype = datatype
        self._captures = [Mark(0, description.start_time, description.frequency)]
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        self._annotations, self._lock = 0, threading.Lock()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._spool:
            super().__exit__(kind)

    def mark(self, mark: Mark) -> None:
        """A jump in time, a new frequency or a loss of unknown length starts a capture."""
        last = self._captures[-1]
        frequency = last.frequency if mark.frequency is None else mark.frequency
        if mark.sample == last.sample:
            self._captures[-1] = Mark(mark.sample, mark.time or last.time, frequency)
        elif frequency != last.frequency or not self._continues(last, mark):
            if len(self._captures) == MAX_CAPTURES:
                raise ValueError(f"The recording ends here, at {MAX_CAPTURES:,} jumps in time.")
            self._captures.append(mark._replace(frequency=frequency))

    def annotate(self, reception: "Reception", shift: float) -> None:
        self._annotations += 1
        if self._annotations > MAX_ANNOTATIONS:
            if self._annotations == MAX_ANNOTATIONS + 1:
                log.warning("The recording has %d annotations, and gets no more.", MAX_ANNOTATIONS)
            return
        arrival, header = reception.arrival, reception.arrival.header
        signal = arrival.frequency or (self._description.frequency or 0) + shift
        centre = round(signal + arrival.carrier_offset)
        half, good = reception.waveform.bandwidth / 2, reception.payload is not None
        annotation = {
            "core:sample_start": arrival.sample,
            "core:sample_count": arrival.samples,
            "core:freq_lower_edge": centre - half,
            "core:freq_upper_edge": centre + half,
            "core:label": f"AFDM {header.sequence}{'' if good else ' bad CRC'}",
            "afdm:sequence": header.sequence,
            "afdm:mcs": header.mcs,
            "afdm:length": header.length,
            "afdm:crc_ok": good,
            "afdm:snr_db": round(reception.snr_db(), 1),
        }
        with self._lock:
            self._spool.write(b",\n    " + json.dumps(annotation).encode())

    def metadata(self) -> bytes:
        """The library sorts its list again for each annotation, so these are added as text."""
        description = self._description
        fields: dict[str, Any] = {
            "core:datatype": self._datatype,
            "core:sample_rate": description.sample_rate,
            "core:num_channels": description.channels,
            "core:recorder": f"gr-afdm {gr_afdm.__version__}",
            "core:version": sigmf.__specification__,
            **sigmf_fields.extension_fields(description),
        }
        written = [mark for mark in self._captures if mark.sample < max(self.samples, 1)]
        captures = sigmf_fields.captures(written, description.sample_rate)
        file = sigmf.SigMFFile({"global": fields, "captures": captures, "annotations": []})
        before, _, after = file.dumps().rpartition("[]")
        with self._lock:
            self._spool.seek(0)
            annotations = self._spool.read()[1:]
        return b"%s[%s]%s\n" % (before.encode(), annotations, after.encode())

    def _continues(self, last: Mark, mark: Mark) -> bool:
        if mark.time is None or last.time is None:
            return mark.time is None and mark.frequency is not None
        passed = seconds_between(last.time, mark.time) * self._description.sample_rate
        return abs(passed - (mark.sample - last.sample)) < 0.5


class _Pair(_Recording):
    def __init__(self, path: Path, datatype: str, description: Description) -> None:
        paired = path.suffix.lower() in (SIGMF_META, SIGMF_DATA)
        stem = path.with_suffix("") if paired else path
        case = str.upper if paired and path.suffix.isupper() else str.lower
        self._meta, data = (
            path if path.suffix.lower() == end else Path(f"{stem}{case(end)}")
            for end in (SIGMF_META, SIGMF_DATA)
        )
        declare_output(self._meta)
        super().__init__(data, datatype, description)
        self._replaces |= self._meta.is_file()

    def write(self, samples: np.ndarray) -> None:
        if len(samples) and not self.samples:
            self.finish()  # A recorder that is killed then leaves a pair that can be read.
        super().write(samples)

    def finish(self) -> None:
        replace_file(self._meta, self.metadata())


class _Archive(_Recording):
    """The samples go straight into the tar file, whose first header gets their size at the end."""

    def __init__(self, path: Path, datatype: str, description: Description) -> None:
        super().__init__(path, datatype, description)
        self._stem, self._time = path.stem[:40], int(time.time())

    def header(self, samples: int | None) -> bytes:
        return self._member(SIGMF_DATA, self._size(samples or 0))

    def finish(self) -> None:
        meta, block = self.metadata(), tarfile.BLOCKSIZE
        self._target.write(bytes(-self._size(self.samples) % block))
        self._target.write(self._member(SIGMF_META, len(meta)) + meta)
        self._target.write(bytes(-len(meta) % block + 2 * block))

    def _size(self, samples: int) -> int:
        return self._encoding.size * self.channels * samples

    def _member(self, suffix: str, size: int) -> bytes:
        member = tarfile.TarInfo(f"{self._stem}/{self._stem}{suffix}")
        # With an extended header from the start, a size past 8 GB does not lengthen it.
        member.size, member.mtime, member.pax_headers = size, self._time, {"mtime": str(self._time)}
        return member.tobuf(tarfile.PAX_FORMAT)
