"""The paper's waveform on the air, where a pulse takes the place of the ideal chirp."""

from dataclasses import replace

import numpy as np

import gr_afdm as afdm
from gr_afdm.study import PacketTrial


def raw_ber(estimator, snr_db):
    w = replace(afdm.Waveform.preset("paper"), chip_rate=1e6)
    channel = {"paths": 4, "doppler": 6e3, "fading": {"max_delay": 3e-6}}
    trial = PacketTrial(w, snr_db, estimator=estimator, packet_size=200, **channel)
    return trial.run(np.random.default_rng(0), 25)["raw_ber"].mean()


def test_the_raw_ber_between_chips_falls_far_below_that_of_whole_delays():
    low, middle, high = (raw_ber("joint", snr_db) for snr_db in (18, 26, 45))
    assert low > 5 * middle and middle > 3 * high
    assert high < 2e-4 and raw_ber("mf-gfs", 45) > 5e-4
