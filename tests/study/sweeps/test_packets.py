import numpy as np
import pytest
from scipy import stats

from gr_afdm import Waveform
from gr_afdm.link.receiver import Receiver
from gr_afdm.study import PacketTrial, simulate

SDR = Waveform.preset("sdr")


def measure(trial, name="loss", draws=10):
    return simulate([trial], max_draws=draws)[0].measures[name].value


def test_packets_arrive_well_above_the_shannon_limit_and_none_below_it():
    strong = PacketTrial(SDR, 20, channel="etu", carrier_offset=50e3, clock_ppm=40)
    assert measure(strong) == 0
    assert measure(PacketTrial(SDR, -2, channel="awgn")) == 1


def test_the_receiver_reads_the_snr_that_the_trial_was_asked_for(monkeypatch):
    push, heard = Receiver.push, []

    def listen(self, samples):
        heard.extend(receptions := push(self, samples))
        return receptions

    monkeypatch.setattr(Receiver, "push", listen)
    measure(PacketTrial(SDR, 12, channel="awgn"))
    assert np.mean([reception.snr_db() for reception in heard]) == pytest.approx(12, abs=0.5)


def test_a_packet_sweep_is_the_same_on_any_number_of_workers():
    trials = [PacketTrial(SDR, 4, packet_size=40)]
    alone = simulate(trials, max_draws=50, workers=1)
    assert 0 < alone[0].errors < 50
    assert simulate(trials, max_draws=50, workers=2) == alone


@pytest.mark.parametrize("fields", [{}, {"kind": "otfs"}, {"papr": 6}, {"backoff_db": 12}])
def test_the_raw_ber_is_the_gaussian_tail_at_the_stated_mean_power(fields):
    """The data have 1024 / 973 of the mean power, and the estimate's error costs a little."""
    ideal = stats.norm.sf(np.sqrt(10**0.4 * 1024 / (SDR.data_length + SDR.pilot_amplitude**2)))
    trial = PacketTrial(SDR, 4, channel="awgn", **fields)
    assert 0.9 < measure(trial, "raw_ber", 4) / ideal < 1.35


def test_at_equal_peak_power_the_back_off_is_lost_from_the_snr():
    trial = PacketTrial(SDR, 24, channel="awgn", backoff_db=20, peak_power=True)
    mean = PacketTrial(SDR, 4, channel="awgn")
    assert measure(trial, "raw_ber", 4) == pytest.approx(measure(mean, "raw_ber", 4), rel=0.05)


def test_packets_that_were_never_found_have_no_raw_ber():
    assert simulate([PacketTrial(SDR, -30)], max_draws=2)[0].measures.keys() == {"loss"}
