"""One HackRF for both directions: our driver, over the real libhackrf and a fake USB."""

import json
import sys
import time

import numpy as np
import pytest

from gr_afdm import Waveform
from gr_afdm.endpoints.radios.half_duplex import HalfDuplexHackRf, is_one_hackrf
from gr_afdm.endpoints.radios.tuning import Tuning
from tests.endpoints.radios.hardware import HACKRF

START = """
import json, threading, time, numpy as np
from gr_afdm import Waveform
from gr_afdm.endpoints.radios.half_duplex import HalfDuplexHackRf, is_one_hackrf
from gr_afdm.endpoints.radios.tuning import Tuning

def radio(name, tx={}, rx={}):
    tunings = (Tuning(**{"frequency": 433e6} | one) for one in (tx, rx))
    return HalfDuplexHackRf(name, name, *tunings, Waveform.preset("sdr"), 2e6)

def hear(radio, seconds):
    out, filled = np.empty(round(seconds * 2e6), np.complex64), 0
    while filled < len(out):
        filled += radio.read(out[filled : filled + 50_001])
    return out
"""

TURNS = """
rng = np.random.default_rng(0)
with radio("osmosdr:hackrf=0", {"gain": 50}) as a, radio("soapy:driver=hackrf,serial=bbbb") as b:
    for number, size in enumerate([3000, 140_000, 1, 700_000, 3000]):
        sender, listener = (a, b) if number % 2 else (b, a)
        turn = (0.7 * np.exp(2j * np.pi * rng.random(size))).astype(np.complex64)
        while listener.read(np.empty(1 << 20, np.complex64)) == 1 << 20:
            pass
        began = time.monotonic()
        sender.send(np.array_split(turn, 9))
        heard = hear(listener, time.monotonic() - began + 0.2)
        np.savez(f"turn{number}", sent=turn, heard=heard)
print(json.dumps([a.overflows, b.overflows]))
"""

DEAF = """
with radio("osmosdr:hackrf=0", {"lo_offset": 2e5}) as a:
    began = time.monotonic()
    a.read(np.empty(0, np.complex64))
    threading.Timer(0.1, a.send, [[np.full(400_000, 0.5, np.complex64)]]).start()
    np.save("heard", hear(a, 0.8))
    print(time.monotonic() - began)
"""

FAILURE = """
try:
    with radio("osmosdr:hackrf=%s") as a:
        %s
except ValueError as error:
    print(json.dumps(str(error)))
"""


def run(lab, script, **fake):
    program = [sys.executable, "-c", START + script]
    with lab.start(
        HACKRF, program=program, air=lab.folder, epoch=time.monotonic(), **fake
    ) as child:
        output, errors = child.communicate(timeout=120)
    assert child.returncode == 0 and not errors, errors
    return json.loads(output)


def test_turns_of_any_length_cross_whole_in_both_directions(lab):
    run(lab, TURNS)
    for number, late in zip(range(5), lab.values("stop_tx"), strict=True):
        sent, heard = np.load(lab.folder / f"turn{number}.npz").values()
        loud = np.flatnonzero(abs(heard) > 0.2)
        # The fake air halves the level, and adds noise and a DC offset of 0.04 together.
        np.testing.assert_allclose(heard[loud], sent / 2, rtol=0, atol=0.12)
        # A turn has no gap, but where a busy computer handed a transfer over late.
        assert loud[-1] - loud[0] + 1 <= len(sent) + (late and late + 2)
    amplifier = [values[1] for _, name, values in lab.log() if name == "start_tx"]
    assert amplifier == ["0", "1", "0", "1", "0"]
    assert {values[1] for _, name, values in lab.log() if name == "start_rx"} == {"0"}
    assert lab.events().count("close") == 2


def test_its_own_turn_is_read_as_zeros_so_its_samples_keep_to_the_clock(lab):
    assert run(lab, DEAF) > 0.79
    events = {name: time for time, name, _ in lab.log()}  # the last of each
    zeros = np.count_nonzero(np.load(lab.folder / "heard.npy") == 0) / 2e6
    assert zeros > min(events["start_rx"] - events["start_tx"] - 0.01, 0.6) and zeros > 0.2
    assert (lab.values("start_tx"), lab.values("start_rx")) == ([433.2e6], [433e6] * 2)
    tone = lab.on_the_air(HACKRF)
    tone = tone[tone != 0]
    assert np.angle(np.vdot(tone[:-1], tone[1:])) / 2 / np.pi * 2e6 == pytest.approx(-2e5, rel=1e-3)


@pytest.mark.parametrize(
    ("which", "action", "fake", "message"),
    [
        ("0", "hear(a, 100)", {"unplug": 0.1}, "is unplugged"),
        ("0", "a.send([np.zeros(2_000_000, 'c8')])", {"unplug": 0.1}, "is unplugged"),
        ("cccc", "pass", {}, "No such HackRF"),
    ],
)
def test_a_radio_that_is_missing_or_unplugged_says_so(lab, which, action, fake, message):
    assert message in run(lab, FAILURE % (which, action), **fake)


def test_a_burst_that_is_made_late_comes_whole_after_zeros(lab):
    script = """
def bursts():
    yield np.full(700_001, 0.5, "c8")
    time.sleep(0.6)
    yield np.full(200_001, -0.5, "c8")
with radio("osmosdr:hackrf=0") as a:
    a.send(bursts())
print(0)
"""
    run(lab, script)
    signs = np.sign(lab.on_the_air(HACKRF).real)
    runs = np.split(signs, np.flatnonzero(np.diff(signs)) + 1)
    assert [(one[0], len(one)) for one in runs[1::2]] == [(1, 700_001), (-1, 200_001)]


def test_closing_ends_another_threads_turn_at_once(lab):
    script = """
a = radio("osmosdr:hackrf=0")
(thread := threading.Thread(target=a.send, args=[[np.full(200_000, 0.5, "c8")] * 100])).start()
while "start_tx" not in open("events").read():
    time.sleep(0.01)
a.close()
thread.join()
print(0)
"""
    run(lab, script)
    assert lab.events()[-2:] == ["stop_tx", "close"] and len(lab.on_the_air(HACKRF)) < 15_000_000


def test_a_hackrf_is_known_by_its_index_or_its_serial_number_under_either_driver(lab):
    names = {
        "osmosdr:hackrf": 0,
        "osmosdr:hackrf=aaaa": 0,
        "soapy:driver=hackrf": 0,
        "soapy:driver=hackrf,hackrf=0": 0,
        "osmosdr:hackrf=1": 1,
        "soapy:driver=hackrf,hackrf=1": 1,
        "soapy:driver=hackrf,serial=0000bbbb": 1,
    }
    found = run(lab, f"print(json.dumps([is_one_hackrf(a, b) for a in {names} for b in {names}]))")
    assert found == [a == b for a in names.values() for b in names.values()]
    assert not any(is_one_hackrf(name, name) for name in ("osmosdr:rtl=0", "hackrf.cf32", "-"))


@pytest.mark.parametrize(
    ("tuning", "message"),
    [
        ({"frequency": None}, "Give --frequency"),
        ({"frequency": 433.92}, "--frequency is 433.92"),
        ({"gain": 99}, "from 0 to 61"),
        ({"lo_offset": 5e6}, "does not fit"),
        ({"antenna": "RX2"}, "TX/RX"),
        ({"channel": "1"}, "only channel 0"),
    ],
)
def test_a_wrong_tuning_is_refused_before_the_radio_is_opened(tuning, message):
    tunings = Tuning(**{"frequency": 1e9} | tuning), Tuning(1e9)
    with pytest.raises(ValueError, match=message):
        HalfDuplexHackRf(HACKRF, HACKRF, *tunings, Waveform.preset("sdr"))
