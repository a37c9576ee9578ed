"""The receiver names why packets are lost, and its advice mends them."""

import numpy as np
import pytest

from gr_afdm import Receiver, Waveform, transmit
from gr_afdm.link.diagnosis import MAX_EXAMINED
from gr_afdm.link.sounding import sound
from tests import air
from tests.endpoints.running import command, receive

SDR = Waveform.preset("sdr")


def two_paths(delay, doppler):
    gain = np.array([0.7, 0.7j])
    return lambda rng: (gain, np.array([0, delay]), np.array([doppler, -doppler]))


def clipped(samples, level=0.01):
    return np.clip(samples.view(np.float32), -level, level).view(np.complex64)


def compressed(samples):
    return samples / np.hypot(1, abs(samples) / 0.05)


def unchanged(samples):
    return samples


def link(channel, snr_db, w=SDR, mcs="qpsk-1/2", before=unchanged, after=unchanged, packets=8):
    """How many packets arrive, and the diagnosis."""
    rng, receiver = np.random.default_rng(7), Receiver(w, workers=1)
    for sequence in range(packets):
        burst = before(transmit(w, rng.bytes(300), mcs, sequence))
        receiver.push(after(air.over_the_air(rng, np.pad(burst, 300), channel(rng), snr_db)))
    receiver.flush()
    return receiver.counters()["delivered"], receiver.diagnosis()


def waveform_with(*options):
    report = command("info", "--preset", "sdr", *options)
    return Waveform(**{name: report[name] for name in Waveform.__dataclass_fields__})


def test_a_preamble_gives_each_paths_delay_shift_and_power_and_the_noise(rng):
    paths = np.sqrt([0.6, 0.3, 0.1]), np.array([0, 3.3e-6, 71.6e-6]), np.array([0, 21e3, -4.4e3])
    samples = air.propagate(transmit(SDR, b"x"), paths, 30e3, lead=500)
    found = sound(samples + air.noise(rng, len(samples), 2 * 0.35**2 / 100), 560, 0.028, 0.25)
    assert found.power[:3] == pytest.approx([0.6, 0.3, 0.1], abs=0.02)
    assert found.delay[:3] - found.delay[0] == pytest.approx([0, 3.3, 71.6], abs=0.1)
    assert 1e6 * (found.doppler[:3] - found.doppler[0]) == pytest.approx(paths[2], abs=100)
    assert (found.noise, found.compression) == pytest.approx((0.01, 0), rel=0.2)


@pytest.mark.parametrize("fill", [0, np.nan, 1])
def test_samples_with_no_preamble_give_no_paths(fill, rng):
    assert sound(fill * air.noise(rng, 2700, 1), 320, 0, 0.25) is None


@pytest.mark.parametrize(
    ("own", "channel", "cause", "expected"),
    [
        ("", two_paths(15e-6, 200), "delay", "--max-delay 17"),
        ("", two_paths(60e-6, 200), "delay", None),
        ("", two_paths(3e-6, 9e3), "doppler", "--preset wide-doppler"),
        ("", lambda rng: air.etu(rng, 12e3), "doppler", "--preset wide-doppler"),
        ("", two_paths(20e-6, 8e3), "delay+doppler", None),
        ("--max-doppler 2 --max-delay 9", two_paths(3e-6, 9e3), "doppler", None),
        ("--preset wide-doppler", two_paths(18e-6, 9e3), "delay", None),
        ("--preset wide-doppler", two_paths(3e-6, 26e3), "doppler", None),
    ],
)
def test_paths_outside_the_window_are_named_and_the_advice_mends_the_link(
    own, channel, cause, expected
):
    arrived, found = link(channel, 20, waveform_with(*own.split()))
    assert arrived < 8 and found["cause"] == cause
    assert expected in (None, " ".join(found["options"]))
    assert " ".join(found["options"]) in found["advice"]
    assert link(channel, 20, waveform_with(*own.split(), *found["options"])) == (8, None)


@pytest.mark.parametrize(
    ("channel", "fault"),
    [
        (air.five_paths, {"after": clipped}),
        (air.steady, {"after": lambda samples: clipped(samples, 0.2)}),
        (air.five_paths, {"after": compressed}),
        (air.five_paths, {"before": compressed}),
    ],
)
def test_overdrive_is_named_at_either_end(channel, fault):
    arrived, found = link(channel, 30, mcs="16qam-3/4", **fault)
    assert arrived < 8 and found["cause"] == "overdrive" and "--gain" in found["advice"]
    assert link(channel, 30, mcs="16qam-3/4") == (8, None)


def jammed(samples):
    return samples + air.noise(np.random.default_rng(1), len(samples), 0.3).astype(np.complex64)


def jammed_after_the_preamble(samples):
    return np.append(samples[:4000], jammed(jammed(samples[4000:])))


def phase_noise(samples):
    walk = np.cumsum(np.random.default_rng(len(samples)).normal(0, 0.045, len(samples)))
    return samples * np.exp(1j * walk).astype(np.complex64)


def swept(samples):
    time = np.arange(len(samples)) % 700 - 350
    return samples + np.exp(1j * np.pi * time**2 / 1400).astype(np.complex64) / 2


@pytest.mark.parametrize(
    ("channel", "snr_db", "options"),
    [
        (air.steady, 1, {}),
        (air.five_paths, 3, {}),
        (air.etu, 12, {"mcs": "64qam-3/4"}),
        (two_paths(15e-6, 9e3), 0, {}),
        (air.steady, 0, {"after": clipped}),
        (air.five_paths, 30, {"after": jammed}),
        (air.five_paths, 30, {"after": jammed_after_the_preamble}),
        (air.five_paths, 30, {"after": phase_noise, "mcs": "64qam-3/4"}),
        (air.five_paths, 30, {"after": swept, "mcs": "64qam-3/4"}),
    ],
)
def test_a_weak_jammed_or_noisy_signal_gets_no_advice(channel, snr_db, options):
    arrived, found = link(channel, snr_db, **options)
    assert arrived < 8 and (found["cause"], found["advice"]) == (None, None)


def test_only_a_few_of_many_failures_are_examined():
    _, found = link(two_paths(15e-6, 0), 20, packets=40)
    assert MAX_EXAMINED / 2 <= found["examined"] <= MAX_EXAMINED
    assert found["delay_spread_s"] == pytest.approx(15e-6, abs=0.3e-6)


def test_the_commands_report_the_cause(tmp_path, afdm):
    paths = "--path", "0,0,-3", "--path", "15us,300,-3"
    report = command("loopback", "--preset", "sdr", "--packets", 6, *paths)
    assert report["diagnosis"]["options"] == ["--max-delay", "17"]
    bursts = [clipped(transmit(SDR, bytes(300), "16qam-3/4", n, 2.4e6)) for n in range(4)]
    np.concatenate(bursts).tofile(name := tmp_path / "hot.cf32")
    rates = "--sample-rate", "2.4M", "--chip-rate", "1M"
    assert receive(tmp_path, name, *rates)[1]["diagnosis"]["cause"] == "overdrive"
    printed = afdm("rx", "--input", name, "--output", tmp_path / "out", *rates, check=False).stdout
    assert "overdriven" in printed and "too weak" not in printed
