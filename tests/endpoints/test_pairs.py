import json
import os
import threading
from contextlib import ExitStack

import numpy as np
import pmt
import pytest
import sigmf
from gnuradio import blocks, gr

from gr_afdm import Waveform
from gr_afdm.blocks.adapters.sample_source import SampleSource
from gr_afdm.cli.app import app
from gr_afdm.cli.running.ends import open_source
from gr_afdm.cli.running.rates import Rates
from gr_afdm.endpoints.samples import open_reader, open_writer
from tests.endpoints.recordings.reading import drain, opened, piped
from tests.endpoints.running import burst, command, receive, spaced

PAIR = np.random.default_rng(0).uniform(-0.9, 0.9, (3000, 4)).astype("f").view(np.complex64)


def write(names, samples=PAIR, rate=2e6, frequency=None, **details):
    names, channels = [*map(str, names)], samples.size // len(samples)
    with open_writer(names, None, rate, frequency, channels, **details) as writer:
        writer.write(samples[:1000])
        writer.write(samples[1000:])
    return writer


@pytest.mark.parametrize("names", [["a.sigmf"], ["a.sigmf-meta"], ["a.cf32", "b.wav"]])
def test_two_channels_come_back_from_one_file_or_two(tmp_path, names):
    paths = [tmp_path / name for name in names]
    assert write(paths).samples == 3000
    reader, samples, _ = opened(paths)
    assert (reader.channels, reader.sample_rate) == (2, 2e6)
    np.testing.assert_allclose(samples, PAIR, atol=1e-4)


def test_the_sigmf_library_reads_our_two_channels(tmp_path):
    write([tmp_path / "a.sigmf-meta"])
    theirs = sigmf.sigmffile.fromfile(str(tmp_path / "a.sigmf-meta"))
    theirs.validate()
    assert np.array_equal(theirs.read_samples().reshape(-1, 2), PAIR)


def test_two_channels_of_integers_are_interleaved_sample_by_sample(tmp_path):
    np.array([64, 0, 0, 32, -64, 0, 0, -32, 1], "i1").tofile(tmp_path / "a.sigmf-data")
    fields = {"core:datatype": "ci8", "core:num_channels": 2}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": fields}))
    assert opened(tmp_path / "a.sigmf-meta")[1].tolist() == [[0.5, 0.25j], [-0.5, -0.25j]]


@pytest.mark.parametrize("short", [0, 1])
def test_a_pipe_that_ends_first_goes_on_as_silence_with_a_warning(tmp_path, caplog, short):
    paths, expected = [tmp_path / "a.cf32", tmp_path / "b.cf32"], PAIR.copy()
    write(paths)
    paths[short] = piped(tmp_path / "c.cf32", paths[short].read_bytes()[: 8 * 1500], 4000)
    expected[1500:, short] = 0
    assert np.array_equal(opened(paths)[1], expected)
    assert caplog.text.count(f"{paths[short]} ends after 1,500 samples") == 1


def test_one_program_can_feed_two_pipes_in_turn_with_more_than_a_pipe_holds(tmp_path):
    paths, samples = [tmp_path / "a.cf32", tmp_path / "b.cf32"], np.tile(PAIR, (200, 1))

    def feed():
        with paths[0].open("wb") as first, paths[1].open("wb") as second:
            first.write(samples[:, 0].tobytes())
            first.flush()
            second.write(samples[:, 1].tobytes())

    for path in paths:
        os.mkfifo(path)
    threading.Thread(target=feed, daemon=True).start()
    with open_reader([*map(str, paths)]) as reader:
        assert np.array_equal(drain(reader, 1 << 16)[0], samples)


def test_the_source_block_has_a_tagged_output_for_each_channel(tmp_path):
    write([tmp_path / "a.sigmf"], frequency=868e6, start_time=(1_800_000_000, 0.123456789))
    top, sinks = gr.top_block(), [blocks.vector_sink_c(), blocks.vector_sink_c()]
    with open_reader(str(tmp_path / "a.sigmf")) as reader:
        source = SampleSource(reader.read, 5, reader.channels, reader.take_marks)
        for port, sink in enumerate(sinks):
            top.connect((source, port), sink)
        top.run()
    for channel, sink in enumerate(sinks):
        assert np.array_equal(sink.data(), np.pad(PAIR[:, channel], (0, 5)))
        tags = {str(tag.key): (tag.offset, pmt.to_python(tag.value)) for tag in sink.tags()}
        assert tags == {"rx_freq": (0, 868e6), "rx_time": (0, (1_800_000_000, 0.123456789))}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.sigmf --input fast.wav", "sample rates: 2000000 in a.sigmf, and 4000000 in fast.wav"),
        ("a.sigmf --input fast.wav --sample-rate 2M", "different sample rates"),
        ("a.sigmf --input high.sigmf", "different centre frequencies"),
        ("a.sigmf --input two.sigmf", "two.sigmf has two channels already"),
        ("a.sigmf --input a.sigmf --input a.sigmf", "Give one, or two"),
        ("- --input -", "cannot carry both"),
        ("a.sigmf --input osmosdr:file=a.sigmf", "share a clock"),
        ("a.sigmf --input short.cf32", "3,000 samples, and short.cf32 2,000.*cat FIRST SECOND"),
        ("a.sigmf --input late.sigmf", "start 0.0015 s apart.*cat FIRST SECOND"),
    ],
)
def test_inputs_that_cannot_be_a_pair_are_refused_by_name(
    tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    write(["a.sigmf"], PAIR[:, 0], frequency=868e6, start_time=(1_800_000_000, 0))
    write(["late.sigmf"], PAIR[:, 0], start_time=(1_800_000_000, 0.0015))
    write(["short.cf32"], PAIR[:2000, 0])
    write(["high.sigmf"], PAIR[:, 0], frequency=869e6)
    write(["fast.wav"], PAIR[:, 0], 4e6)
    write(["two.sigmf"])
    with pytest.raises(ValueError, match=message):
        command("rx", "--input", *arguments.split())


def test_frequency_moves_both_antennas(tmp_path):
    write(paths := [tmp_path / "a.sigmf", tmp_path / "b.cf32"], frequency=868e6)
    with ExitStack() as stack:
        arguments = None, Waveform.preset("sdr"), Rates(None, None), {"frequency": 868.2e6}
        reader = open_source(stack, [*map(str, paths)], *arguments)[0]
        assert (reader.channels, reader.shift) == (2, 2e5)
        assert np.array_equal(drain(reader)[0], PAIR)


def test_rx_hears_both_inputs_and_records_a_pair_that_it_can_replay(tmp_path, rng):
    """Each burst reaches one antenna only."""
    samples = spaced(*(burst(word, n) for n, word in enumerate([b"left", b"right", b"last"])))
    pair, third = np.stack([samples, 1j * samples], 1), (len(samples) - 1000) // 3 + 200
    pair[:third, 1] = pair[third : 2 * third, 0] = 0
    pair += 0.01 * rng.standard_normal((len(pair), 4), np.float32).view(np.complex64)
    write([tmp_path / "a.wav"], pair[:, 0])
    write([tmp_path / "b.cf32"], pair[:, 1])
    options = "--input", tmp_path / "b.cf32", "--record", tmp_path / "pair.sigmf"
    assert receive(tmp_path, tmp_path / "a.wav", *options)[0] == b"leftrightlast"
    data, report = receive(tmp_path, tmp_path / "pair.sigmf")
    assert (data, report["input"]["channels"]) == (b"leftrightlast", 2)
    assert report["samples"] == len(pair)


def test_a_format_of_one_channel_refuses_two(tmp_path):
    with pytest.raises(ValueError, match="only one channel"):
        write([tmp_path / "a.cf32"])


def test_two_bare_parts_of_one_length_get_advice_to_join_them(tmp_path, capsys):
    halves = np.array_split(spaced(*(burst(sequence=number) for number in range(5))), 2)
    arguments = ["rx", "--sample-rate", "2M", "--output", str(tmp_path / "got")]
    for name, half in zip(("a.cf32", "b.cf32"), halves, strict=True):
        half.tofile(tmp_path / name)
        arguments += ["--input", str(tmp_path / name)]
    assert app(arguments, standalone_mode=False) == 3
    assert "cat FIRST SECOND" in capsys.readouterr().out
