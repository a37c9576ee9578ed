"""Packets cross the real gr-osmosdr, gr-uhd and gr-soapy blocks."""

import json

import numpy as np
import pytest

from gr_afdm import Receiver
from tests.endpoints.radios.hardware import HACKRF, SOAPY, TUNED, USRP, finish
from tests.endpoints.running import PAYLOAD, burst, spaced, wait_until

SLOW = "--chip-rate", "250k"
PLAIN = *TUNED, "--no-whole-file", "--json"

DATAGRAMS = """
import json, socket, time
sender, start, times = socket.socket(type=socket.SOCK_DGRAM), time.monotonic(), []
for number in range(75):
    time.sleep(max(start + 0.04 * number - time.monotonic(), 0))
    times.append(time.monotonic())
    sender.sendto(bytes([number]) * 500, ("127.0.0.1", 5000))
print(json.dumps(times))
"""

RTL_TCP = """
import json, socket, struct, sys, time
with socket.create_server(("127.0.0.1", 1234)) as server:
    print(flush=True)
    client, commands = server.accept()[0], {}
client.sendall(b"RTL0" + struct.pack(">II", 5, 29))  # an R820T tuner, with 29 gains
while 4 not in commands:  # The gain is set last.
    commands.update([struct.unpack(">BI", client.recv(5, socket.MSG_WAITALL))])
print(json.dumps(commands), flush=True)
client.sendall(open(sys.argv[1], "rb").read() + bytes([128]) * 1_000_000)
time.sleep(1000)
"""


def decode(waveform, samples, rate=2e6):
    receiver = Receiver(waveform, rate)
    return [one for one in receiver.push(spaced(samples)) + receiver.flush() if one.payload]


@pytest.mark.parametrize(("device", "rate"), [(HACKRF, 8e6), (USRP, 2e6), (SOAPY, 2e6)])
def test_a_file_crosses_from_one_process_to_another(lab, rng, device, rate):
    (lab.folder / "sent").write_bytes(data := rng.bytes(6000))
    with lab.start(device, "tx", "--input", "sent", "--output", device, *PLAIN) as sender:
        status, sent, _ = finish(sender)
    assert (status, sent["sent"], sent["sent_bytes"]) == (0, 12, 6000)
    assert (sent["sample_rate"], sent["chip_rate"]) == (rate, 1e6)
    assert lab.events()[-2:] == ["stop_tx", "close"]
    seconds = (np.flatnonzero(lab.on_the_air(device))[-1] + 10000) / rate
    heard = lab.receive(device, *TUNED, seconds=seconds, rx=lab.air).report
    assert (lab.received, heard["delivered"]) == (data, 12)
    assert lab.events()[-2:] == ["stop_rx", "close"]


def test_datagrams_do_not_queue_up_behind_a_hackrfs_padding(lab, sdr):
    options = "--input", "udp:5000", "--output", HACKRF, "--sample-rate", "2M", *TUNED, "--json"
    with lab.start(HACKRF, "tx", *options) as modem:
        lab.wait_for("start_tx", modem)
        with lab.beside(DATAGRAMS) as sender:
            times = json.loads(sender.stdout.read())
        origin = next(time for time, name, _ in lab.log() if name == "start_tx")
        wait_until(lambda: lab.air.stat().st_size / 2 / 2e6 > times[-1] - origin + 0.6)
        modem.terminate()
        assert finish(modem)[1]["sent"] == 75
    ends = {
        one.payload[0]: origin + (one.arrival.sample + one.arrival.samples) / 2e6
        for one in decode(sdr, lab.on_the_air(HACKRF))
    }
    delays = [end - times[number] for number, end in ends.items()]
    print(f"{len(ends)} left; the last after {delays[-1]:.3f} s, the slowest {max(delays):.3f} s")
    # A busy computer delays some of them. A queue that grows would delay all of the later ones.
    assert len(delays) > 65 and min(delays[-20:]) < 0.45


@pytest.mark.parametrize("device", [USRP, SOAPY])
def test_the_last_burst_leaves_before_the_radio_is_closed(lab, device):
    lab.send(device, *TUNED, *SLOW, data=PAYLOAD * 8)
    assert lab.values("stop_tx")[0] > np.flatnonzero(lab.on_the_air(device))[-1] > 50_000


def test_a_usrp_gets_whole_bursts_with_a_lead_in_that_covers_its_warm_up(lab, sdr):
    packets = "--packet-size", 256, "--mcs", "qpsk-1/2"
    lab.send(USRP, *TUNED, *packets, data=PAYLOAD * 2, warm_up=600e-6)
    assert lab.values("burst")[:2] == [1200 + len(burst()) + 256] * 2
    np.testing.assert_allclose(lab.on_the_air(USRP)[1200:][: len(burst())], burst(), atol=1e-6)


@pytest.mark.parametrize(("lead_in", "packets"), [("0", 0), ("2ms", 1)])
def test_a_longer_lead_in_serves_a_slower_transmitter(lab, sdr, lead_in, packets):
    lab.send(USRP, *TUNED, "--lead-in", lead_in, warm_up=2e-3)
    assert len(decode(sdr, lab.on_the_air(USRP))) == packets


def test_a_usrps_underflows_are_counted(lab):
    report = lab.send(USRP, *TUNED, *SLOW, data=PAYLOAD * 16, underflow=1).report
    assert (report["sent"], report["underflows"]) == (9, 1)


def test_bursts_are_made_at_the_rate_that_the_radio_really_set(lab, sdr):
    result = lab.send(USRP, *TUNED, "--sample-rate", "3M", "--chip-rate", "1M", data=PAYLOAD)
    assert result.report["sample_rate"] == pytest.approx(32e6 / 11)
    assert "resampling" in result.warnings
    assert [one.payload for one in decode(sdr, lab.on_the_air(USRP), 32e6 / 11)] == [PAYLOAD]


@pytest.mark.parametrize("device", [USRP, SOAPY])
def test_an_overflow_is_counted_and_recorded_and_costs_one_burst(lab, device):
    spaced(burst(b"a"), burst(PAYLOAD, 1), burst(b"c", 2), np.ones(70, "c8")).tofile(lab.air)
    middle = len(burst(b"a")) + 2000 + len(burst()) // 2
    options = *TUNED, "--record", (record := lab.folder / "heard.sigmf-meta")
    report = lab.receive(device, *options, seconds=0.05, rx=lab.air, overflow=middle).report
    assert (lab.received, report["overflows"], report["clipped"]) == (b"ac", 1, 70)
    assert report["gaps"] == [[1, 1]]
    _, after = json.loads(record.read_text())["captures"]
    assert 0 <= middle - after["core:sample_start"] < 2040
    if device == USRP:  # Only its samples have times. The fake drops one packet.
        assert 0 < after["core:global_index"] - after["core:sample_start"] <= 2040


@pytest.mark.parametrize("device", [USRP, SOAPY])
@pytest.mark.parametrize(("channel", "expected"), [("0", b"a"), ("1", b"b"), ("0,1", b"ab")])
def test_the_chosen_channels_are_received(lab, rng, device, channel, expected):
    first, second = burst(b"a"), burst(b"b", 1)
    for name, parts in (("zero", (first, 0 * second)), ("one", (0 * first, second))):
        samples = spaced(*parts)
        noise = rng.normal(0, 0.01, 2 * len(samples)).astype(np.float32).view(np.complex64)
        (samples + noise).tofile(lab.folder / name)
    files = {"rx": lab.folder / "zero", "rx1": lab.folder / "one"}
    lab.receive(device, *TUNED, "--channel", channel, seconds=0.02, **files)
    assert lab.received == expected


@pytest.mark.parametrize("device", [USRP, SOAPY])
def test_the_second_channel_can_send(lab, sdr, device):
    lab.send(device, *TUNED, "--channel", 1, "--gain", 20)
    gains = {values[1]: values[0] for _, name, values in lab.log() if name == "gain"}
    assert (gains["1"], gains.get("0", "0")) == ("20", "0")
    assert [one.payload for one in decode(sdr, lab.on_the_air(device))] == [b"one packet"]


def test_a_signal_is_taken_from_beside_the_oscillator(lab):
    samples = spaced(burst())
    (samples * np.exp(-2j * np.pi * 0.15 * np.arange(len(samples)))).astype("c8").tofile(lab.air)
    lab.receive(SOAPY, "--frequency", "433M", "--lo-offset", "300k", seconds=0.02, rx=lab.air)
    assert (lab.received, lab.values("frequency")) == (PAYLOAD, [433.3e6])


def test_an_airspy_receives_at_the_next_rate_in_its_list(lab):
    spaced(burst(sample_rate=2.5e6)).tofile(lab.air)
    report = lab.receive("osmosdr:airspy", *TUNED, seconds=0.02, rx=lab.air).report
    assert (lab.received, report["sample_rate"], report["chip_rate"]) == (PAYLOAD, 2.5e6, 1e6)


def test_a_link_sends_and_receives_on_one_usrp(lab, sdr):
    spaced(burst()).tofile(lab.folder / "incoming")
    (lab.folder / "sent").write_bytes(b"outward")
    options = f"--tx {USRP} --rx {USRP} --tx-frequency 1G --rx-frequency 2G --no-reliable --json"
    payloads = "--input", "sent", "--output", "received"
    with lab.start(USRP, "link", *options.split(), *payloads, rx="incoming") as link:
        lab.wait_for("burst", link)
        wait_until(lambda: lab.received)
        link.terminate()
        _, report, _ = finish(link)
    assert (report["tx"]["sent"], lab.received, lab.events()[-1]) == (1, PAYLOAD, "close")
    assert decode(sdr, lab.on_the_air(USRP))[0].payload == b"outward"


def test_a_file_goes_out_through_osmosdr_and_comes_back(lab, rng):
    device = f"osmosdr:file={lab.air},rate=2e6,freq=433e6,throttle=false"
    assert lab.send(device, *TUNED, data=(data := rng.bytes(5000))).report["sent"] == 10
    assert lab.receive(f"{device},repeat=false", *TUNED, seconds=10).error is None
    assert lab.received == data


def test_an_rtl_tcp_server_is_tuned_and_its_packets_are_kept_when_it_falls_silent(lab):
    samples = spaced(burst(sample_rate=2.4e6)).view(np.float32)
    np.round(samples * 127 + 127.5).astype(np.uint8).tofile(lab.air)
    device = "osmosdr:rtl_tcp=127.0.0.1:1234"
    options = "--frequency 433M --gain 28 --sample-rate 2.4M --chip-rate 1M --output received"
    with lab.beside(RTL_TCP, lab.air) as server:
        server.stdout.readline()
        with lab.start(device, "rx", "--input", device, *options.split(), "--json") as process:
            status, _, messages = finish(process)
        commands = json.loads(server.stdout.readline())
    assert (commands["1"], commands["2"], commands["4"]) == (433_000_000, 2_400_000, 280)
    assert (status, lab.received) == (2, PAYLOAD) and "stopped giving samples" in messages
