"""The burst format, against docs/burst-format.md written out again, and recorded bursts."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import scipy.special
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from gr_afdm.link.format import burst
from gr_afdm.link.format.shaping import Shaper
from gr_afdm.link.receiver import Receiver
from gr_afdm.link.schemes import MAX_PAYLOAD, SCHEMES
from gr_afdm.link.transmitter import Frame, frame_chips, transmit
from gr_afdm.waveform import Waveform
from tests import dense
from tests.link.format import specification


@pytest.mark.parametrize(
    ("preset", "mcs", "size", "kind"),
    [
        *(("sdr", mcs, 333, None) for mcs in specification.SCHEMES),
        ("sdr", "ldpc-bpsk-1/4", 1, None),
        ("sdr", "ldpc-bpsk-1/4", 999, None),
        ("sdr", "ldpc-64qam-5/6", 2200, None),
        *(
            (preset, mcs, 100, None)
            for preset in ("paper", "wide-doppler")
            for mcs in ("qpsk-1/2", "ldpc-16qam-3/4")
        ),
        *((p, "qpsk-1/2", 250, k) for p in specification.PRESETS for k in specification.KINDS),
        ("sdr", "ldpc-16qam-3/4", 1, "ofdm"),
    ],
)
def test_a_burst_is_what_the_specification_says(preset, mcs, size, kind, rng):
    payload = rng.bytes(size)
    chips = specification.chips(specification.PRESETS[preset], payload, mcs, 513, kind)
    sent = transmit(Waveform.preset(preset), payload, mcs, 513, kind=kind)
    impulses = np.zeros(length := 1 << len(sent).bit_length(), complex)
    impulses[24::2][: len(chips)] = 0.35 * chips
    shaped = 2 * np.fft.ifft(np.fft.fft(impulses) * dense.root_raised_cosine(2, 0.25, length))
    assert len(sent) == 2 * (len(chips) + 24)
    assert dense.error_db(sent, shaped[: len(sent)]) < -38


@settings(max_examples=60)
@given(
    st.builds(
        specification.Fields,
        st.sampled_from([24, 96, 128, 225, 251, 300]),
        st.integers(0, 6),
        st.integers(0, 4),
        st.integers(0, 3),
        st.just(20),
        st.sampled_from([None, 0.25]),
        st.sampled_from([None, 0, 3]),
        st.sampled_from([1, 3]),
    )
)
def test_the_specification_sizes_any_waveform_and_says_which_do_not_fit(fields):
    try:
        w = Waveform(**fields._asdict())
    except ValueError:
        assume(False)
    for kind in specification.KINDS:
        frame = Frame(b"any size" * 5, "16qam-3/4", 9, kind=kind)
        if specification.symbol(fields, kind) is None:
            with pytest.raises(ValueError, match="cannot cover"):
                frame_chips(w, frame)
        else:
            chips = specification.chips(fields, frame.payload, frame.mcs, 9, kind)
            assert dense.error_db(Shaper(w).chips(frame_chips(w, frame)), 0.35 * chips) < -90


@pytest.mark.parametrize("kind", specification.KINDS[1:])
def test_the_page_s_table_of_sizes_follows_from_its_rules(kind):
    page = (Path(__file__).parents[3] / "docs/burst-format.md").read_text(encoding="utf-8")
    (row,) = (line for line in page.splitlines() if line.startswith(f"| {kind.upper()}:"))
    symbols = [specification.symbol(fields, kind) for fields in specification.PRESETS.values()]
    stated = [tuple(map(int, cell.split(","))) for cell in row.split("|")[2:-1]]
    assert stated == [(*symbol.sizes, len(symbol.data)) for symbol in symbols]


def test_the_schemes_are_those_of_the_specification_and_leave_a_number_free():
    assert list(SCHEMES) == specification.SCHEMES
    assert len(SCHEMES) < 16


@pytest.mark.parametrize("mcs", ["bpsk-1/2", "ldpc-qpsk-1/2", "16qam-3/4", "ldpc-64qam-5/6"])
def test_soft_symbols_are_the_mean_and_variance_over_the_constellation(mcs, sdr, rng):
    header = burst.Header(1, mcs, 7)
    width = specification.WIDTHS[header.modulation]
    ratios = rng.normal(0, 3, (773 - 372, width))
    labels = np.array(list(itertools.product((0, 1), repeat=width)))
    points = specification.cells(labels.ravel(), header.modulation)
    weights = scipy.special.softmax(ratios @ labels.T, axis=1)
    mean, variance = burst.soft_symbols(sdr, header, ratios.ravel())
    assert mean[0, 372:] == pytest.approx(weights @ points, abs=1e-5)
    expected = weights @ abs(points) ** 2 - abs(weights @ points) ** 2
    assert variance[0, 372:] == pytest.approx(expected, abs=1e-5)
    assert np.array_equal(mean[0, :372], burst.build(sdr, b"x", mcs, 7)[0, :372])
    assert not variance[0, :372].any()


@pytest.mark.parametrize("by_cell", [False, True])
@pytest.mark.parametrize("mcs", ["16qam-3/4", "ldpc-64qam-5/6"])
def test_posterior_symbols_weigh_each_point_by_its_distance_and_its_bits(mcs, by_cell, sdr, rng):
    header = burst.Header(1, mcs, 7)
    width = specification.WIDTHS[header.modulation]
    ratios, heard = rng.normal(0, 2, (773 - 372, width)), rng.normal(0, 1, (1, 2 * 773)).view("c16")
    error = rng.uniform(0.05, 0.5, heard.shape if by_cell else 1)
    labels = np.array(list(itertools.product((0, 1), repeat=width)))
    points = specification.cells(labels.ravel(), header.modulation)
    distances = abs(heard.T - points) ** 2 / error.T
    weights = scipy.special.softmax(ratios @ labels.T - distances[372:], axis=1)
    mean, variance = burst.posterior_symbols(sdr, header, heard, error, ratios.ravel())
    assert mean[0, 372:] == pytest.approx(weights @ points, abs=1e-4)
    expected = weights @ abs(points) ** 2 - abs(weights @ points) ** 2
    assert variance[0, 372:] == pytest.approx(expected, abs=1e-4)


def test_a_recorded_burst_of_format_one_still_decodes(sdr):
    samples = np.fromfile(Path(__file__).with_name("burst-v1.cs8"), np.int8).astype("f4").view("c8")
    (reception,) = Receiver(sdr).push(samples)
    assert reception.payload == b"AFDM burst format, version 1"
    assert reception.arrival.header == (28, "qpsk-3/4", 2026, None)


@pytest.mark.parametrize("preset", ["sdr", "wide-doppler"])
def test_a_recorded_burst_of_each_waveform_in_format_two_still_decodes(preset):
    samples = np.fromfile(Path(__file__).with_name(f"bursts-v2-{preset}.cs8"), np.int8)
    receiver = Receiver(Waveform.preset(preset))
    receptions = receiver.push(samples.astype("f4").view("c8")) + receiver.flush()
    assert [(each.payload, each.arrival.header) for each in receptions] == [
        (f"{kind}, burst format 2".encode(), (20, "ldpc-qpsk-1/2", i, kind))
        for i, kind in enumerate(specification.KINDS)
    ]


def test_five_hundred_bytes_take_under_eight_milliseconds(sdr):
    assert len(transmit(sdr, bytes(500), "qpsk-1/2")) <= 16000


@pytest.mark.parametrize("rate", [None, 1.25e6, 7.3e6])
@pytest.mark.parametrize("payload", [bytes(4096), b"\xff" * 700, b"U"])
def test_the_output_nears_full_scale_and_never_reaches_it(payload, rate, sdr):
    sent = transmit(sdr, payload, "64qam-3/4", sample_rate=rate)
    assert 0.7 < abs(sent).max() < 0.98
    assert np.mean(abs(sent) ** 2) == pytest.approx(0.35**2, rel=0.06)
    assert abs(sent[[0, -1]]).max() < 1e-3


@settings(max_examples=500)
@given(st.binary(min_size=5, max_size=5), st.integers(0, 3), st.binary(max_size=9))
def test_any_header_bytes_give_a_possible_header_or_none_or_a_named_refusal(fields, version, junk):
    fields = bytes([16 * version + fields[0] % 16]) + fields[1:]
    for data in (fields + specification.crc16(fields), junk):
        try:
            header = burst.parse_header(data)
        except burst.UnknownFormat:
            assert data[0] // 16 not in (1, 2) or data[0] % 16 == len(SCHEMES)
        else:
            assert header is None or (header.fields() == data[:5] and header.length <= MAX_PAYLOAD)
