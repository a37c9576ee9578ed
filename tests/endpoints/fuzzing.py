"""Feed damaged input to the parsers: python -m tests.endpoints.fuzzing ROUNDS [SEED [NAME...]]

Each must return, or raise a ValueError of one line, within caps on memory and time. Names choose
some of the parsers.
"""

import dataclasses
import io
import itertools
import json
import logging
import random
import re
import resource
import signal
import struct
import sys
import tarfile
import tempfile
import traceback
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pmt

from gr_afdm import Waveform
from gr_afdm.cli.options.settings import defaults_for, parse_settings
from gr_afdm.endpoints.network.zeromq import pdu_payload
from gr_afdm.endpoints.recordings.names import read_name
from gr_afdm.endpoints.recordings.opening import read_recording
from gr_afdm.endpoints.taps import messages as tap_messages
from gr_afdm.link.whole_file.receiver import FileReceiver
from gr_afdm.link.whole_file.sender import send_file
from tests.endpoints.fuzzed_values import value_targets
from tests.endpoints.recordings.test_recorders import npy, sdriq
from tests.endpoints.recordings.test_wav import in_many_chunks, wav

SPARE_BYTES, CPU_SECONDS = 512 << 20, 5
_TOKENS = [b"null", b"true", b"[]", b"{}", b'""', b'"x"', b"-1", b"0", b"1.5", b"1e999", b"NaN"]
_TOKENS += [b"nan", b"inf", b"9" * 30, b"9" * 5000, b"[" * 3000, b"[[1]]", b'"\\u0000"', b'"\\n"']
_TOKENS += [b"1979-05-27", b"{a=1}", b'"/"', b'".."', b"[" * 400 + b"]" * 400, b'"\\ud800"']
_TOKENS += [b"1e9", b"1e30", b"1e299", b"-1e299", b"1e-30", b"1e-320", b"2000000", b"4294967296"]
_WORDS = [b"\xff" * 4, bytes(4), b"\xff\xff\xff\x7f", b"\x7f\xff\xff\xff", b"\x07" * 3000]
_SCALAR = re.compile(rb'"[^"]*"|-?[0-9][-0-9.e]*')
_CONTAINER = re.compile(rb"\[[^\[\]]*\]|\{[^{}]*\}")

META = json.dumps(
    {
        "global": {
            "core:datatype": "ci16_le",
            "core:sample_rate": 2e6,
            "core:version": "1.0.0",
            "core:num_channels": 1,
            "core:offset": 0,
            "core:trailing_bytes": 2,
            "core:dataset": "a.sigmf-data",
            "afdm:frequency_shift": 1e5,
            "afdm:waveform": dataclasses.asdict(Waveform.preset("wide-doppler")),
        },
        "captures": [
            {"core:sample_start": 0, "core:frequency": 1e9, "core:header_bytes": 4},
            {"core:sample_start": 5, "core:header_bytes": 4, "core:frequency": 2e9},
            {"core:sample_start": 9, "core:datetime": "2026-03-01T09:30:00.5Z"},
        ],
        "annotations": [],
    }
).encode()
SAMPLES = bytes(range(200))
SETTINGS = b"""version = 1
[waveform]
preset = "sdr"
subcarriers = 512
[radio]
sample_rate = "2M"
[tx]
gain = 3.5
[channel]
path = ["1us,0,0"]
"""
TAP = b'{"version": 1, "index": 0, "dtype": "<f4", "shape": [2, 3]}'
NAMES = b"g001_433.92M_250k-2_4MHz-2MSps_20260301_093000Z_5Hz_09-30-00_01-03-2026.cu8"
GQRX = b"gqrx_20260301_093000_868300000_2000000_fc.raw"
AUXI = struct.pack("<8H16xI", 2026, 3, 0, 1, 9, 30, 0, 5, 868_000_000)
XML = b'<?xml version="1.0"?><D RadioCenterFreq="868000000" UTCSeconds="1800000000"/>'


def values_in(data):
    return [*_SCALAR.finditer(data), *_CONTAINER.finditer(data)]


def with_each_number_replaced(data):
    """Every token in the place of each number in a text. Chance would find few of these."""
    if data.isascii() and 0 not in data:
        numbers = [value.span() for value in _SCALAR.finditer(data) if value[0][:1] != b'"']
        yield from (data[:a] + token + data[b:] for a, b in numbers for token in _TOKENS)


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 4))):
        at, kind, values = rng.randrange(len(data) + 1), rng.random(), values_in(data)
        if kind < 0.5 and values:
            start, end = rng.choice(values).span()
            data = data[:start] + rng.choice(_TOKENS) + data[end:]
        elif kind < 0.7:
            data = data[:at] + rng.randbytes(1) + data[at + 1 :]
        elif kind < 0.9:
            data = data[:at] + rng.choice(_WORDS) + data[at + 4 :]
        else:
            data = data[:at] + data[at + rng.choice((1, 8, 1 << 20)) :]
    return bytes(data)


def archive(kind, meta=META):
    file, members = io.BytesIO(), {"a/a.sigmf-meta": meta, "a/a.sigmf-data": SAMPLES}
    if kind == "zip":
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as bundle:
            for name, data in members.items():
                bundle.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
        return file.getvalue()
    with tarfile.open(fileobj=file, mode=f"w:{kind}") as tar:
        for name, data in members.items():
            (member := tarfile.TarInfo(name)).size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return file.getvalue()[:3072]


def wav_with(chunk):
    return wav(16, b"auxi" + struct.pack("<I", len(chunk)) + chunk, data=SAMPLES[:40])


def file_meta_header():
    extras = pmt.serialize_str(pmt.to_pmt({"rx_freq": 1e9, "a": (1, "b")}))
    fields = pmt.to_pmt({"version": 0, "rx_rate": 2e6, "size": 8, "type": 5, "cplx": True})
    time = pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(0.5))
    sizes = {"strt": pmt.from_uint64(149 + len(extras)), "bytes": pmt.from_uint64(16)}
    for key, value in (sizes | {"rx_time": time}).items():
        fields = pmt.dict_add(fields, pmt.intern(key), value)
    return pmt.serialize_str(fields) + extras


def whole_file(folder):
    """Four packets of 40 bytes, and what receives them: the right file or none."""
    (folder / "sent").write_bytes(sent := SAMPLES[:22])
    with send_file(folder / "sent", 40, 0.3) as sender:
        sound = b"".join(sender)

    def receive(data):
        (folder / "got").write_bytes(b"old")
        with FileReceiver(folder / "got") as receiver:
            for start in range(0, len(data), 40):
                receiver.add(data[start : start + 40])
            receiver.finish()
        assert (folder / "got").read_bytes() == (sent if receiver.digest else b"old")

    return sound, receive


def targets(folder):
    """By name: a sound input, and what reads it."""
    (folder / "a.sigmf-data").write_bytes(SAMPLES)
    (folder / "b").write_bytes(SAMPLES)

    def recording(name):
        def read(data):
            (folder / name).write_bytes(data)
            with read_recording(str(folder / name)) as reader:
                while reader.read(np.empty((64, reader.channels), np.complex64)) is not None:
                    reader.take_marks()

        return read

    metadata = pmt.to_pmt({"a": 1, "b": (2.0, "c"), "d": np.ones(2, np.float32)})
    pdu = pmt.serialize_str(pmt.cons(metadata, pmt.make_u8vector(5, 1)))
    return {
        "wav": (in_many_chunks()[:700], recording("a.wav")),
        "npy": (npy(np.ones((3, 2), np.complex64)), recording("a.npy")),
        "sdriq": (sdriq()[:60], recording("a.sdriq")),
        "auxi": (wav_with(AUXI), recording("a.wav")),
        "auxi xml": (wav_with(XML + b" " * (len(XML) % 2)), recording("a.wav")),
        "file meta": ((file_meta_header() + SAMPLES[:16]) * 2, recording("a.cfile")),
        "detached": (file_meta_header() * 2, recording("b.hdr")),
        "name": (NAMES, lambda name: read_name(name.decode("latin-1"))),
        "plain name": (NAMES.replace(b"-", b"_"), lambda name: read_name(name.decode("latin-1"))),
        "gqrx": (GQRX, lambda name: read_name(name.decode("latin-1"))),
        "whole file": whole_file(folder),
        "sigmf": (META, recording("a.sigmf-meta")),
        "tar": (archive(""), recording("a.sigmf")),
        "xz": (archive("xz"), recording("a.sigmf.xz")),
        "zip": (archive("zip"), recording("a.sigmf.zip")),
        "archived": (META, lambda meta: recording("a.sigmf")(archive("", meta))),
        "settings": (SETTINGS, lambda data: defaults_for("link", parse_settings(data))),
        "tap": (TAP, lambda header: tap_messages.parse([b"paths", header, bytes(24)])),
        "pdu": (pdu, pdu_payload),
    }


def fuzz(parsers, rounds, seed):
    """Returns one example of each kind of failure."""
    failures = {}
    for name, (sound, read) in parsers.items():
        rng = random.Random(f"{name} {seed}")
        by_chance = (damaged(sound, rng) for _ in range(rounds))
        for data in itertools.chain(with_each_number_replaced(sound), by_chance):
            signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
            try:
                read(data)
            except (Exception, TooSlow) as error:
                if type(error) is not ValueError or "\n" in str(error) or len(str(error)) > 500:
                    frame = traceback.extract_tb(error.__traceback__)[-1]
                    place = f"{Path(frame.filename).name}:{frame.lineno}"
                    example = f"{error!r:.200} at {place} from {data!r:.700}"
                    failures.setdefault((name, type(error), place), example)
    signal.setitimer(signal.ITIMER_PROF, 0)
    return failures


class TooSlow(BaseException):
    """No parser catches it."""


def _too_slow(*_):
    raise TooSlow(f"more than {CPU_SECONDS} s")


def main(rounds, seed=0, *names):
    logging.getLogger("gr_afdm").addHandler(logging.NullHandler())
    signal.signal(signal.SIGPROF, _too_slow)
    with tempfile.TemporaryDirectory() as scratch:
        every = targets(Path(scratch)) | value_targets(Path(scratch))
        parsers = {name: every[name] for name in names or every}
        for sound, read in parsers.values():
            read(sound)  # Libraries are mapped, and kernels compiled, before the caps are set.
        mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (mapped + SPARE_BYTES,) * 2)
        warnings.simplefilter("error", RuntimeWarning)
        found = fuzz(parsers, int(rounds), int(seed))
    for (parser, *_), example in found.items():
        print(f"{parser}: {example}")
    print(f"{len(found)} kinds of failure")


if __name__ == "__main__":
    main(*sys.argv[1:])
