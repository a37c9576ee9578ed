"""The files of other programs, built here from each format's description."""

import io
import json
import struct
import zlib

import numpy as np
import pytest
import scipy.io.wavfile
from sigmf.convert.wav import wav_to_sigmf

from gr_afdm.endpoints.recordings.opening import write_recording
from tests.endpoints.recordings.reading import drain, open_reader, opened, piped
from tests.endpoints.recordings.test_recordings import pair, stored
from tests.endpoints.running import burst

PARTS = burst().view(np.float32)


def integers(scale, dtype):
    return np.round(PARTS.astype(float) * scale).astype(dtype).tobytes()


def sdriq(bits=16, time=1_772_357_400_250):
    head = struct.pack("<IQQII", 2_000_000, 5_800_000_000, time, bits, 0)
    data = integers(2 ** (bits - 1), "<i2" if bits == 16 else "<i4")
    return head + struct.pack("<I", zlib.crc32(head)) + data


def npy(array):
    np.save(file := io.BytesIO(), array, allow_pickle=True)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "data", "tolerance"),
    [
        ("a.sdriq", sdriq(16), 1e-4),
        ("a.sdriq", sdriq(24), 1e-6),
        ("a.bin", sdriq(24), 1e-6),
        ("A.C16", integers(32768, "<i2"), 1e-4),
        ("A.C8", integers(128, "i1"), 0.01),
        ("a.s16", integers(32768, "<i2"), 1e-4),
        ("a.s8", integers(128, "i1"), 0.01),
        ("a.f32", PARTS.tobytes(), 0),
        ("a.sc16q11", integers(2048, "<i2"), 1e-3),
        ("a.cf64", PARTS.astype("<f8").tobytes(), 0),
        ("a.npy", npy(burst()), 0),
        ("a.npy", npy(burst().astype(">c16")), 0),
        ("a.npy", npy(burst()[None]), 0),
        ("a.npy", npy(PARTS.reshape(-1, 2)), 0),
        ("a.dat", npy(stored(burst(), "ci16_le")), 1e-4),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_recorders_samples_are_read_at_their_level(tmp_path, name, data, tolerance):
    (tmp_path / name).write_bytes(data)
    np.testing.assert_allclose(opened(tmp_path / name)[1], burst(), rtol=0, atol=tolerance)


@pytest.mark.parametrize(("time", "fraction"), [(1_772_357_400_250, 0.25), (1_772_357_400, 0)])
def test_sdrangel_states_its_rate_frequency_and_time(tmp_path, time, fraction):
    reader, _, marks = opened(piped(tmp_path / "a.sdriq", sdriq(24, time), 5000))
    assert (reader.sample_rate, marks) == (2e6, [(0, (1_772_357_400, fraction), 5.8e9)])


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_portapack_states_its_rate_and_frequency_in_a_text_file(tmp_path, encoding):
    (tmp_path / "BBD_0001.C16").write_bytes(bytes(8))
    text = "center_frequency=868300000\r\nsample_rate=500000\r\nlatitude=51.5\r\n"
    (tmp_path / "BBD_0001.TXT").write_bytes(text.encode(encoding))
    reader = opened(tmp_path / "BBD_0001.C16")[0]
    assert (reader.sample_rate, reader.frequency) == (5e5, 868.3e6)
    with pytest.raises(ValueError, match="TXT, but has 2000000"):
        write_recording(str(tmp_path / "BBD_0001.C16"), None, 2e6)


def test_satdump_states_its_rate_and_frequency_in_the_name(tmp_path):
    (path := tmp_path / "2026-03-01_09-30-05_2400000SPS_137900000Hz.s16").write_bytes(bytes(8))
    reader = opened(path)[0]
    assert (reader.sample_rate, reader.frequency, reader.doubts) == (2.4e6, 137.9e6, {})


def test_numpy_matlab_and_bladerf_get_what_they_expect(tmp_path):
    loud = np.append(burst(), np.complex64(1 - 1j))
    for name in ("a.npy", "a.cf64", "a.sc16q11"):
        with write_recording(str(tmp_path / name), None, 2e6) as writer:
            writer.write(loud[:100])
            writer.write(loud[100:])
    assert np.array_equal(np.load(tmp_path / "a.npy"), loud)
    assert np.array_equal(np.fromfile(tmp_path / "a.cf64", "<c16"), loud)
    expected = np.round(loud.view(np.float32) * 2048).clip(-2048, 2047)
    assert np.array_equal(np.fromfile(tmp_path / "a.sc16q11", "<i2"), expected)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("axis", [0, 1])
def test_an_array_holds_two_antennas_or_i_and_q_along_either_axis(tmp_path, axis, order):
    samples = np.tile(burst(), 40).astype(complex)  # for several reads
    for both, expected in (
        ([samples, 1j * samples], np.stack([samples, 1j * samples], 1)),
        ([samples.real, samples.imag], samples),
    ):
        np.save(tmp_path / "a.npy", np.array(np.stack(both, axis), order=order))
        assert np.array_equal(opened(tmp_path / "a.npy")[1], expected)


def test_two_antennas_are_written_as_the_columns_of_an_array(tmp_path):
    both = np.stack([burst(), 1j * burst()], 1)
    with write_recording(str(tmp_path / "a.npy"), None, 2e6, channels=2) as writer:
        writer.write(both)
    assert np.array_equal(np.load(tmp_path / "a.npy"), both)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.npy", npy(PARTS), "holds float32 of shape"),
        ("a.npy", npy(np.stack([burst()] * 3)), "a row or a column for each"),
        ("a.npy", npy(np.stack([burst()] * 2))[:-8], "must be a whole file"),
        ("a.npy", npy(np.array([{}, {}])), "holds object"),
        ("a.npy", npy(burst()) * 2, "goes on after its array"),
        ("a.npy", b"text", "not a .npy file"),
        ("a.sdriq", b"\1" + sdriq()[1:], "right CRC"),
        ("a.cu8", integers(128, "i1"), "Give --format cs8"),
        ("a.cs8", stored(burst(), "cu8").tobytes(), "Give --format cu8"),
        ("a.cu8", bytes(100_000) + integers(12, "i1"), "Give --format cs8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_not_what_it_seems_says_what_it_is(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(ValueError, match=message):
        opened(tmp_path / name)


@pytest.mark.parametrize("drive", [0.3, 0.9, 1, 3, 100])
@pytest.mark.parametrize("tone", [False, True])
def test_an_overdriven_radio_is_not_taken_for_the_other_format(tmp_path, drive, tone):
    parts = np.cos(0.1 * np.arange(400_000)) if tone else np.resize(PARTS, 400_000)
    np.round(128 * drive * parts).clip(-128, 127).astype("i1").tofile(tmp_path / "a.cs8")
    assert len(opened(tmp_path / "a.cs8")[1]) == 200_000


def test_a_header_of_another_encoding_on_a_bare_pipe_is_named(tmp_path):
    with pytest.raises(ValueError, match="Give --format sdriq"):
        opened(piped(tmp_path / "a.cf32", sdriq()))


@pytest.mark.parametrize("override", [None, "cs16"])
@pytest.mark.parametrize("in_place", [False, True])
def test_a_wav_file_after_sigmf_convert_is_read_as_i_and_q(tmp_path, override, in_place):
    scipy.io.wavfile.write(tmp_path / "a.wav", 2_000_000, stored(burst(), "ci16_le"))
    wav_to_sigmf(tmp_path / "a.wav", tmp_path / "b", create_ncd=in_place)
    reader, samples, _ = opened(tmp_path / "b.sigmf-meta", override)
    assert (reader.channels, reader.sample_rate) == (1, 2e6)
    np.testing.assert_allclose(samples, burst(), rtol=0, atol=1e-4)


def test_a_format_beside_a_sigmf_name_chooses_the_datatype(tmp_path):
    with write_recording(str(tmp_path / "a.sigmf-meta"), "cs8", 2e6) as writer:
        writer.write(burst())
    assert json.loads((tmp_path / "a.sigmf-meta").read_text())["global"]["core:datatype"] == "ci8"
    np.testing.assert_allclose(opened(tmp_path / "a.sigmf-meta")[1], burst(), rtol=0, atol=0.01)


@pytest.mark.parametrize("dated", [False, True])
def test_sigmfs_global_index_gives_the_time_after_a_gap(tmp_path, dated):
    first = {"core:sample_start": 0, "core:global_index": 7_000_000}
    first |= {"core:datetime": "2026-03-01T09:30:00Z"} if dated else {}
    later = [
        {"core:sample_start": 500, "core:global_index": 7_000_500},
        {"core:sample_start": 1000, "core:global_index": 10_000_000},
    ]
    marks = opened(pair(tmp_path, captures=[first, *later]))[2]
    start = 1_772_357_400 * dated
    assert marks == [(0, (start, 0), None), (1000, (start + 1, pytest.approx(0.5)), None)]


def test_sdrangels_rate_in_each_capture_is_used_until_it_changes(tmp_path):
    rates = {0: 1e6, 300: 1e6, 800: 4e6}
    captures = [{"core:sample_start": at, "sdrangel:sample_rate": r} for at, r in rates.items()]
    with open_reader(str(pair(tmp_path, captures=captures))) as reader:
        assert (reader.sample_rate, reader.read(np.empty(9999, np.complex64))) == (1e6, 800)
        with pytest.raises(ValueError, match="from 1000000 to 4000000"):
            drain(reader)


def test_a_sigmf_extension_that_is_needed_and_unknown_is_refused_by_name(tmp_path):
    extension = {"name": "scrambled", "version": "1.0.0", "optional": True}
    assert len(opened(pair(tmp_path, extensions=[extension]))[1]) == len(burst())
    with pytest.raises(ValueError, match="extension 'scrambled'"):
        opened(pair(tmp_path, extensions=[extension | {"optional": False}]))
