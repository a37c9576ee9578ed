"""Interrupts, unplugged cables and stuck drivers: the command ends, and says why."""

import logging
import os
import signal
import sys
import types

import numpy as np
import pytest

from gr_afdm import Receiver
from gr_afdm.blocks.adapters import radio_probe
from gr_afdm.endpoints.radios.driver_calls import filtered_output
from tests.endpoints.radios.hardware import HACKRF, SOAPY, TUNED, USRP, finish
from tests.endpoints.running import PAYLOAD, burst, spaced, wait_until

OPTIONS = *TUNED, "--sample-rate", "2M", "--json"
SHORT_LIMIT = """
from gr_afdm.cli import main
from gr_afdm.endpoints.radios import opening
opening.OPEN_SECONDS = 1
main()
"""


def send(lab, device, size=3_000_000, **fake):
    (lab.folder / "sent").write_bytes(bytes(size))
    ends = "--input", "sent", "--no-whole-file", "--output", device
    return lab.start(device, "tx", *ends, *OPTIONS, **fake)


def packets_on_the_air(lab, device, waveform):
    receiver = Receiver(waveform, 2e6)
    return sum(bool(one.payload) for one in receiver.push(spaced(lab.on_the_air(device))))


@pytest.mark.parametrize("device", [HACKRF, USRP, SOAPY])
def test_ctrl_c_turns_the_transmitter_off_and_counts_what_reached_it(lab, sdr, device):
    with send(lab, device) as process:
        wait_until(lambda: lab.air.exists() and lab.on_the_air(device).any())
        process.send_signal(signal.SIGINT)
        status, report, _ = finish(process)
    assert (status, lab.events()[-2:]) == (130, ["stop_tx", "close"])
    assert 0 <= packets_on_the_air(lab, device, sdr) - report["sent"] <= 3
    assert report["sent_bytes"] == 500 * report["sent"]


@pytest.mark.parametrize("device", [HACKRF, USRP, SOAPY])
def test_a_transmitter_that_is_unplugged_gives_status_2(lab, sdr, device):
    with send(lab, device, unplug=0.8) as process:
        status, report, messages = finish(process)
    assert status == 2 and f"stopped taking samples: {device} is unplugged" in messages
    assert report["sent"] <= packets_on_the_air(lab, device, sdr) + 1


def test_a_hackrf_that_is_unplugged_before_a_short_file_has_left_gives_status_2(lab):
    with send(lab, HACKRF, size=100, unplug=0.1) as process:
        status, report, _ = finish(process)
    assert (status, report["sent"]) == (2, 0)


@pytest.mark.parametrize("device", [HACKRF, USRP])
def test_a_receiver_that_is_unplugged_gives_status_2_and_completes_its_outputs(lab, device):
    samples = spaced(burst())
    (np.int8(samples.view(np.float32) * 127) if device == HACKRF else samples).tofile(lab.air)
    ends = "--input", device, "--output", "received", "--record", "heard.sigmf"
    with lab.start(device, "rx", *ends, *OPTIONS, rx=lab.air, unplug=0.4) as process:
        status, _, messages = finish(process)
    assert status == 2 and f"stopped giving samples: {device} is unplugged" in messages
    assert lab.received == PAYLOAD
    again = "--input", lab.folder / "heard.sigmf", "--output", lab.folder / "again"
    assert lab.run(device, "rx", *again).report["delivered"] == 1


def test_a_hackrf_whose_driver_does_not_stop_is_turned_down_and_left(lab):
    (lab.folder / "sent").write_bytes(PAYLOAD)
    options = "--input", "sent", "--output", HACKRF, "--gain", 44, "--no-whole-file", *OPTIONS
    with lab.start(HACKRF, "tx", *options, stuck="stop_tx") as process:
        status, report, messages = finish(process)
    assert (status, report["sent"]) == (0, 1) and "does not stop" in messages
    assert lab.values("tx_gain")[-2:] == [44, 0]


@pytest.mark.parametrize(
    ("stuck", "status", "message"),
    [("start_rx", 2, "does not start"), ("close", 3, "No packet arrived")],
)
def test_a_stuck_driver_does_not_hang_the_command(lab, stuck, status, message):
    options = "--input", HACKRF, "--output", "received", "--duration", 0.01, *OPTIONS
    with lab.start(HACKRF, "rx", *options, stuck=stuck) as process:
        ended, _, messages = finish(process)
    assert ended == status and message in messages


def test_a_driver_that_hangs_as_it_opens_is_ended_by_ctrl_c_or_by_the_time_limit(lab):
    options = "rx", "--input", SOAPY, *OPTIONS
    with lab.start(SOAPY, *options, stuck="open") as process:
        lab.wait_for("open", process)
        process.send_signal(signal.SIGINT)
        assert finish(process)[0] == -signal.SIGINT
    program = [sys.executable, "-c", SHORT_LIMIT]
    with lab.start(SOAPY, *options, program=program, stuck="open") as process:
        status, _, messages = finish(process)
    assert status != 0 and "did not open within 1 seconds" in messages


@pytest.mark.parametrize(
    ("device", "explanation"),
    [(HACKRF, "errno=13"), (USRP, "image is missing"), (SOAPY, "image is missing")],
)
def test_a_radio_that_does_not_open_shows_the_drivers_explanation(lab, device, explanation):
    result = lab.send(device, *TUNED, absent=1)
    assert result.error.startswith(f"Cannot open {device}")
    assert explanation in result.warnings and result.warnings.count("\n") == 1


def test_warnings_get_past_the_filter_and_banners_do_not(capfd, monkeypatch):
    log = logging.getLogger("gr_afdm")
    with open(2, "w", closefd=False) as stderr:
        monkeypatch.setattr(log, "handlers", [logging.StreamHandler(stderr)])
        with filtered_output():
            os.write(1, b"Using HackRF One\n\x1b[1;33m[WARNING] low power\x1b[0m\n")
            log.warning("Ours.")
    assert capfd.readouterr() == ("", "Ours.\nThe driver says: [WARNING] low power\n")


def test_overflows_without_tags_are_counted_by_the_clock(monkeypatch):
    clock = iter([0.0, 0.1, 0.9, 0.9, 2.5, 2.6])
    monkeypatch.setattr(radio_probe, "time", types.SimpleNamespace(monotonic=lambda: next(clock)))
    probe, counts = radio_probe.RadioProbe(len, 1000), []
    probe.gateway = types.SimpleNamespace(get_tags_in_window=lambda *_: [])
    probe.consume_each = lambda _: None
    for size in (100, 100, 100, 700, 100, 100):
        probe.step([np.zeros(size, np.complex64)], [])
        counts.append(probe.overflows)
    assert counts == [0, 0, 0, 0, 1, 1]
