"""A labelled data set of a capture's test packets. docs/measuring.md specifies its files."""

from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib.format import dtype_to_descr, write_array_header_1_0

import gr_afdm
from gr_afdm.dsp.qam import bits_per_symbol, decide_bits
from gr_afdm.experiment.analysis import Burst
from gr_afdm.experiment.scores import decibels
from gr_afdm.experiment.sent import SentBurst
from gr_afdm.link.modems.afdm import AfdmModem
from gr_afdm.link.modems.base import Modem, SoftData
from gr_afdm.methods import MODULATIONS
from gr_afdm.storage.atomic import named_errors, replace_file
from gr_afdm.storage.convert import to_json
from gr_afdm.waveform import Waveform

FOLDER, DESCRIPTION = "dataset", "description.json"
FORMAT_VERSION = 1

_LEAST_PATHS = 32
_MEANINGS = {
    "received": "The bins as the estimator gets them, at about unit power; 0 past the last bin",
    "sent": "The bins that were sent, pilots included; 0 past the last bin",
    "bits": "The coded bits in each bin; -1 where the payload has none",
    "burst": "The row's burst in bursts.csv",
    "symbol": "Its place in that burst",
    "waveform": "Its waveform",
    "mcs": "Its modulation and coding scheme",
    "snr_db": "The burst's SNR",
    "crc_ok": "Whether the default receiver delivered the burst",
    "noise_variance": "The noise in a received bin",
    "path_gain": "The paths, estimated with the sent data known, strongest first; 0 for none",
    "path_delay": "In chips",
    "path_doppler": "In subcarriers",
}


class Dataset(ExitStack):
    """Each array grows by a burst's rows at a time, and its file is whole after each."""

    def __init__(self, folder: Path, waveform: Waveform, sample_rate: float) -> None:
        super().__init__()
        self._folder, self._waveform, self._rate = folder / FOLDER, waveform, sample_rate
        self._files: dict[str, BinaryIO] = {}
        self.rows = 0

    def add(self, number: int, burst: Burst, modem: Modem) -> None:
        """Write the rows of a test packet, which is burst `number` of the capture."""
        arrays = self._arrays(number, burst, modem)
        if not self._files:
            self._start(arrays, modem)
        self.rows += len(arrays["sent"])
        for name, array in arrays.items():
            with named_errors(self._folder / f"{name}.npy"):
                self._files[name].seek(0, 2)
                self._files[name].write(array.tobytes())
                self._write_header(name, array)

    def _arrays(self, number: int, burst: Burst, modem: Modem) -> dict[str, np.ndarray]:
        sent, first, w = burst.sent, burst.reference.first_pass, self._waveform
        assert sent is not None
        header, symbols = sent.header, np.arange(sent.first_row, len(sent.data))
        rows = symbols + burst.sounding.antenna * len(sent.data)
        known = SoftData(sent.data, np.zeros(sent.data.shape, np.float32))
        paths = modem.reestimate(header, first, known).all_paths[rows]
        width = max(w.window_length, _LEAST_PATHS)
        order = np.argsort(-abs(paths.gain), axis=1)[:, :width]
        gain, delay, doppler = (
            _padded(np.take_along_axis(field, order, axis=1), width)
            for field in (paths.gain, paths.delay, paths.doppler)
        )
        return {
            "received": _padded(first.all_bins[rows], w.subcarriers).astype(np.complex64),
            "sent": _padded(sent.bins, w.subcarriers).astype(np.complex64),
            "bits": _bits(sent),
            "burst": np.full(len(rows), number, np.int64),
            "symbol": symbols.astype(np.int32),
            "waveform": np.full(len(rows), header.waveform, "U8"),
            "mcs": np.full(len(rows), header.mcs, "U16"),
            "snr_db": np.full(len(rows), decibels(burst.sounding.snr), np.float32),
            "crc_ok": np.full(len(rows), burst.reference.payload is not None),
            "noise_variance": np.asarray(paths.noise_variance, np.float32),
            "path_gain": gain.astype(np.complex64),
            "path_delay": delay.astype(np.float32),
            "path_doppler": doppler.astype(np.float32),
        }

    def _start(self, arrays: dict[str, np.ndarray], modem: Modem) -> None:
        self._folder.mkdir()
        description = {
            "format": "gr-afdm data set",
            "format_version": FORMAT_VERSION,
            "gr_afdm": gr_afdm.__version__,
            "waveform": asdict(self._waveform),
            "path_waveform": asdict(AfdmModem(self._waveform, modem.methods).model),
            "sample_rate": self._rate,
            "arrays": _MEANINGS,
        }
        replace_file(self._folder / DESCRIPTION, f"{to_json(description, indent=1)}\n".encode())
        for name, array in arrays.items():
            self._files[name] = self.enter_context((self._folder / f"{name}.npy").open("xb"))
            self._write_header(name, array)

    def _write_header(self, name: str, array: np.ndarray) -> None:
        """NumPy pads a header so that the first axis can grow."""
        shape, file = (self.rows, *array.shape[1:]), self._files[name]
        file.seek(0)
        fields = {"descr": dtype_to_descr(array.dtype), "fortran_order": False, "shape": shape}
        write_array_header_1_0(file, fields)
        file.flush()


def _bits(sent: SentBurst) -> np.ndarray:
    width = bits_per_symbol(sent.header.modulation)
    cells = np.full((sent.data.size, width), -1, np.int8)
    cells[sent.known :] = decide_bits(sent.payload_cells, sent.header.modulation).reshape(-1, width)
    shape = len(sent.data), sent.waveform.subcarriers, max(MODULATIONS.values())
    bits = np.full(shape, -1, np.int8)
    bits[:, sent.layout.data_indices, :width] = cells.reshape(len(bits), -1, width)
    return bits[sent.first_row :]


def _padded(rows: np.ndarray, width: int) -> np.ndarray:
    return np.pad(rows, ((0, 0), (0, width - rows.shape[1])))
