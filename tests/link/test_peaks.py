import numpy as np
import pytest
from scipy.signal import resample

from gr_afdm import Receiver, transmit
from gr_afdm.dsp.pulse import root_raised_cosine
from gr_afdm.link.format.peaks import check_papr, distortion, lower_peaks
from tests import air


def decibels(ratio):
    return 10 * np.log10(ratio)


def true_papr(samples):
    power = abs(resample(samples, 8 * len(samples))) ** 2
    return decibels(power.max() / power.mean())


@pytest.mark.parametrize("papr", [2.5, 4, 6])
def test_a_burst_reaches_the_ratio_and_full_scale_inside_its_band(papr, sdr, rng):
    plain = transmit(sdr, rng.bytes(1500))
    lowered = lower_peaks(plain, 0.25, papr, "ldpc-qpsk-1/2")
    assert true_papr(lowered) == pytest.approx(papr, abs=0.3)
    assert 0.93 < abs(lowered).max() <= 0.9701
    spectrum, hertz = abs(np.fft.fft(lowered)) ** 2, np.fft.fftfreq(len(lowered), 0.5e-6)
    assert decibels(spectrum[abs(hertz) > 700e3].sum() / spectrum.sum()) < -48

    pulse = root_raised_cosine(np.arange(-24, 25) / 2, 0.25)
    sent, got = (np.convolve(x, pulse)[2200:-120:2] for x in (plain, lowered))
    scaled = sent * np.vdot(sent, got) / np.vdot(sent, sent)
    measured = np.mean(abs(got - scaled) ** 2) / np.mean(abs(scaled) ** 2)
    assert decibels(measured) == pytest.approx(decibels(distortion(papr)), abs=0.7)


def test_off_only_scales_a_burst(sdr, rng):
    plain = transmit(sdr, rng.bytes(200))
    scaled = lower_peaks(plain, 0.25, "off", "qpsk-1/2")
    np.testing.assert_allclose(scaled / abs(scaled).max(), plain / abs(plain).max(), atol=2e-3)


@pytest.mark.parametrize(
    ("mcs", "size", "peak_snr_db"), [("ldpc-qpsk-1/2", 500, 4.8), ("ldpc-16qam-3/4", 1500, 15.2)]
)
def test_auto_delivers_at_a_low_peak_power(mcs, size, peak_snr_db, sdr, rng):
    payloads = [rng.bytes(size) for _ in range(20)]
    bursts = [lower_peaks(transmit(sdr, each, mcs), 0.25, "auto", mcs) for each in payloads]
    sent = np.concatenate([np.pad(burst, 200) for burst in bursts])
    noise = air.noise(rng, len(sent), 2 * abs(sent).max() ** 2 / 10 ** (peak_snr_db / 10))
    receiver = Receiver(sdr)
    got = [reception.payload for reception in receiver.push(sent + noise) + receiver.flush()]
    assert len(set(got) & set(payloads)) >= 19


def test_a_setting_is_read_as_users_type_it():
    assert [check_papr(text) for text in (" Auto", "OFF", "4 dB", 5)] == ["auto", "off", 4, 5]
    for wrong in ("loud", 0, "nan", 40):
        with pytest.raises(ValueError, match="PAPR"):
            check_papr(wrong)
