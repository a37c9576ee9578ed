import numpy as np
import pytest

from gr_afdm.views.link_state import LinkState
from gr_afdm.views.window import Window
from tests.views.qt import application

EMPTY = np.empty(0, np.uint8)
BURST = {
    "crc_ok": True,
    "mcs": "qpsk-1/2",
    "snr_db": 17.26,
    "level_dbfs": -20.2,
    "carrier_offset_hz": -1500,
    "max_delay_s": 7e-6,
    "max_doppler_hz": 3000,
}
SIGNAL = {"sample_rate": 2e6, "frequency_hz": 433e6}


@pytest.fixture
def state():
    return LinkState(60)


@pytest.fixture
def window(state):
    application()
    return Window(state, "a test")


def figures(window, now):
    window.draw(now)
    assert not window.widget.grab().isNull()
    return {caption: tile.text() for caption, tile in window.tiles.items()}


def test_each_view_shows_its_topic_in_its_units(state, window):
    spectrum = np.full(1024, -80.0)
    spectrum[768] = -10
    state.take("counters", {"delivered": 0}, EMPTY, 9)
    state.take("counters", {"delivered": 3, "missing": 1, "clipped": 99}, EMPTY, 10)
    state.take("spectrum", SIGNAL, spectrum, 10)
    state.take("paths", BURST, np.array([[0, 800, 0], [2e-6, -300, -6]]), 10)
    state.take("symbols", BURST, np.array([1 - 1j], np.complex64), 10)
    shown = figures(window, 11)
    assert (shown["SNR"], shown["Carrier offset"]) == ("17.3 dB", "-1.50 kHz")
    assert (shown["Lost"], shown["Clipping"]) == ("1 (25.0%)", "● CLIPPING")
    megahertz, power = window.spectrum.mean.getData()
    assert megahertz[power.argmax()] == pytest.approx(433.5)
    np.testing.assert_allclose(window.map.estimated.getData(), [[0, 2], [800, -300]])
    np.testing.assert_allclose(window.constellation.points.getData(), [[1], [-1]])
    np.testing.assert_allclose(window.snr.good.getData(), [[-1], [17.26]])
    assert window.loss.bars.opts["height"].tolist() == [25]


def test_the_status_tells_no_receiver_from_no_signal(state, window):
    assert figures(window, 0)["Receiver"] == "● Waiting"
    assert not window.hint.isHidden() and "--taps" in window.hint.text()
    state.take("counters", {}, EMPTY, 1)
    assert figures(window, 1)["Receiver"] == "● Listening" and window.hint.isHidden()
    state.take("paths", BURST, np.zeros((0, 3)), 2)
    assert figures(window, 2)["Receiver"] == "● Receiving"
    assert figures(window, 200)["Receiver"] == "● Stopped"


@pytest.mark.parametrize(
    "odd", [None, "<b>text", [1], -1, 0, 10**400, float("nan")], ids=lambda odd: f"{odd!r:.9}"
)
def test_no_field_or_value_of_a_message_breaks_the_window(state, window, odd):
    totals = "delivered", "missing", "clipped", "samples", "interfered_samples"
    removed = "interference", "interference_db", "interference_share"
    header = dict.fromkeys([*BURST, *SIGNAL, *totals, *removed, "rx_freq"], odd)
    header["rx_time"] = [odd, odd]
    values = np.array([np.nan, np.inf, -np.inf, 3e38, 0, 1], np.float32)
    for now in (1, 2):
        state.take("counters", header, EMPTY, now)
        state.take("spectrum", header, values, now)
        state.take("paths", header, values.reshape(2, 3), now)
        state.take("symbols", header, values.view(np.complex64), now)
        assert figures(window, now)["Receiver"] == "● Receiving"


def test_what_was_removed_and_when_the_burst_came_are_shown(state, window):
    removed = {"interference": "narrow-band", "interference_db": 19.6, "interference_share": 0.08}
    state.take("counters", {"samples": 1000, "interfered_samples": 1000}, EMPTY, 9)
    state.take("counters", {"samples": 5000, "interfered_samples": 2000}, EMPTY, 10)
    place = {"rx_time": [1_700_000_000, 0.25], "rx_freq": 868.3e6}
    state.take("paths", BURST | removed | place, np.zeros((1, 3)), 10)
    shown = figures(window, 11)
    assert shown["Interference"] == "25% of the time"
    assert shown["Removed"] == "narrow-band, +20 dB; 8% of signal"
    assert (shown["Arrived"], shown["Tuned to"]) == ("22:13:20.250000 UTC", "868.3000 MHz")
    np.testing.assert_allclose(window.snr.removed.getData(), [[-1], [19.6]])
    state.take("paths", BURST | {"rx_time": [12, 0.5]}, np.zeros((1, 3)), 12)
    shown = figures(window, 13)
    assert (shown["Arrived"], shown["Removed"], shown["Interference"]) == ("12.500000 s", "–", "–")


def test_a_two_way_link_gets_a_row_of_its_own(state, window):
    state.take("counters", {"link": "not a dictionary"}, EMPTY, 1)
    figures(window, 1)
    assert window.tiles["Link"].parentWidget().isHidden()
    link = {"mcs": "ldpc-16qam-1/2", "connected": True, "retries": 12, "round_trip_s": 0.042}
    link |= {"tx_goodput_bps": 1_234_000, "rx_goodput_bps": None, "given_up": 2}
    state.take("counters", {"link": link}, EMPTY, 2)
    shown = figures(window, 2)
    assert not window.tiles["Link"].parentWidget().isHidden()
    captions = "Link", "Sending with", "Goodput out", "Goodput in", "Retries", "Round trip"
    assert [shown[caption] for caption in captions] == [
        *("● Connected", "ldpc-16qam-1/2", "1,234 kbit/s", "–", "12; 2 given up", "42 ms")
    ]
