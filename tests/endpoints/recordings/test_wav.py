import calendar
import os
import struct

import numpy as np
import pytest

from gr_afdm.endpoints.files import Reader
from gr_afdm.endpoints.recordings.lookahead import Lookahead
from gr_afdm.endpoints.recordings.wav import read_header
from tests.endpoints.recordings.reading import opened, piped

PARTS = np.random.default_rng(0).integers(-32768, 32767, 2000).astype("<i2")
SAMPLES = (PARTS / 32768).astype(np.float32).view(np.complex64)
MORNING = calendar.timegm((2026, 3, 1, 9, 30, 5))


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def wav(size=4000, before=b"", after=b"", riff=None, data=PARTS.tobytes()):  # noqa: B008
    form = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 2_000_000, 8_000_000, 4, 16))
    riff = min(36 + len(before) + size + len(after), 2**32 - 1) if riff is None else riff
    start = b"RIFF" + struct.pack("<I", riff) + b"WAVE" + form + before
    return start + b"data" + struct.pack("<I", size) + data + after


def auxi(frequency):
    start = struct.pack("<8H", 2026, 3, 0, 1, 9, 30, 5, 250)
    return chunk(b"auxi", start + bytes(16) + struct.pack("<II", frequency, 2_000_000) + bytes(124))


@pytest.mark.parametrize("pipe", [False, True])
@pytest.mark.parametrize(
    ("contents", "warns"),
    [
        (wav(1024), True),
        (wav(1022), True),
        (wav(1024, riff=4036), True),
        (wav(0), False),
        (wav(0x7FFFF000), False),
        (wav(8000), False),
        (wav(after=chunk(b"cue ", bytes(28))), False),
        (wav(after=chunk(b"LIST", b"INFO" * 9), riff=4036), False),
        (wav(after=b"TAG" + bytes(125), riff=4036), False),
    ],
    ids="stale odd half-updated zero sox cut-short chunk appended id3v1".split(),  # noqa: SIM905
)
def test_all_the_samples_are_read_and_nothing_else(tmp_path, caplog, contents, warns, pipe):
    path = tmp_path / "a.wav"
    piped(path, contents) if pipe else path.write_bytes(contents)
    assert np.array_equal(opened(path)[1], SAMPLES)
    assert ("Reading to its end" in caplog.text) == warns


def test_samples_past_soxs_placeholder_are_read(tmp_path):
    (path := tmp_path / "a.wav").write_bytes(wav(0x7FFFF000, data=b""))
    os.truncate(path, 44 + 0x7FFFF000)
    with path.open("ab") as file:
        file.write(PARTS.tobytes())
    with Reader(path) as reader:
        spans = iter(read_header(source := Lookahead(reader)).spans)
        source.skip(next(spans).size)  # which is quicker than reading 2 GB of zeros
        assert (next(spans).size, source.read(9999)) == (None, PARTS.tobytes())


@pytest.mark.parametrize("encoding", [None, "utf-16-le", "utf-16", "utf-8"])
def test_the_auxi_chunk_gives_the_frequency_and_time(tmp_path, encoding):
    xml = f'<?xml version="1.0"?><Definition RadioCenterFreq="868300000" UTCSeconds="{MORNING}"/>'
    before = chunk(b"auxi", xml.encode(encoding)) if encoding else auxi(868_300_000)
    (tmp_path / "a.wav").write_bytes(wav(before=before))
    reader, samples, marks = opened(tmp_path / "a.wav")
    assert marks == [(0, (MORNING, 0.0 if encoding else 0.25), 868.3e6)]
    assert reader.origins["frequency"] == "the WAV auxi chunk"
    assert np.array_equal(samples, SAMPLES)


@pytest.mark.parametrize(
    ("name", "stated", "used", "warns"),
    [
        ("a_868300kHz.wav", 868_300_400, 868_300_400, False),
        ("a_433920kHz.wav", 868_300_000, 868_300_000, True),
        ("a_5800000kHz.wav", 5_800_000_000 % 2**32, 5.8e9, False),
        ("a_433920kHz.wav", 0, 433.92e6, False),
    ],
)
def test_the_chunk_overrides_the_name_if_it_can_hold_the_frequency(
    tmp_path, caplog, name, stated, used, warns
):
    (tmp_path / name).write_bytes(wav(before=auxi(stated)))
    assert (opened(tmp_path / name)[0].frequency, "The name of" in caplog.text) == (used, warns)


@pytest.mark.parametrize("name", ["a.iq", "a.cf32"])
def test_a_wav_file_is_known_by_its_header(tmp_path, name):
    (tmp_path / name).write_bytes(wav())
    reader, samples, _ = opened(tmp_path / name)
    assert (reader.sample_rate, samples.tolist()) == (2e6, SAMPLES.tolist())


def in_many_chunks(between=b""):
    """As KiwiSDR's recorder writes, with a time stamp before each 512 bytes."""
    data = PARTS.tobytes()
    parts = (
        chunk(b"kiwi", bytes(10)) + chunk(b"data", data[i : i + 512]) for i in range(512, 4000, 512)
    )
    return wav(512, chunk(b"kiwi", bytes(10)), between + b"".join(parts), data=data[:512])


@pytest.mark.parametrize("pipe", [False, True])
@pytest.mark.parametrize(
    "contents",
    [
        in_many_chunks(),
        in_many_chunks(chunk(b"note", b"odd")),
        b"RIFF" + bytes(4) + in_many_chunks()[8:],
        wav(1000, data=PARTS[:500].tobytes()) + wav(3000, data=PARTS[500:].tobytes()),
    ],
    ids=["kiwi", "odd chunk", "killed", "joined by cat"],
)
def test_every_data_chunk_is_read(tmp_path, caplog, contents, pipe):
    path = tmp_path / "a.wav"
    piped(path, contents) if pipe else path.write_bytes(contents)
    assert np.array_equal(opened(path)[1], SAMPLES) and not caplog.text


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (wav(after=chunk(b"more", bytes(200_000))), "large part"),
        (wav(after=chunk(b"kiwi", bytes(10)) + bytes(200_000)), "large part"),
        (wav() + wav().replace(struct.pack("<I", 2_000_000), struct.pack("<I", 48000)), "to 48000"),
    ],
    ids=["unknown chunk", "damage", "another rate"],
)
def test_a_large_part_that_cannot_be_read_is_an_error(tmp_path, contents, message):
    (tmp_path / "a.wav").write_bytes(contents)
    with pytest.raises(ValueError, match=message):
        opened(tmp_path / "a.wav")
