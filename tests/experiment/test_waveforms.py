"""Four waveforms in one capture: their rows, and the data set."""

import json
from functools import cache

import numpy as np
import pytest
from scipy.signal import resample
from scipy.stats import norm

import gr_afdm
from gr_afdm.experiment import known_payloads, measure
from gr_afdm.experiment.sent import SentBurst
from gr_afdm.link.format.burst import Header
from tests.experiment.captures import SDR, TWO_RAYS, bursts, heard, measured, preset, table

NAMES = "afdm", "ofdm", "otfs", "ocdm"


@cache
def in_turn(count):
    payloads = enumerate(known_payloads(count, 200))
    return [gr_afdm.transmit(SDR, p, "qpsk-1/2", i, kind=NAMES[i % 4]) for i, p in payloads]


def load(folder, name):
    return np.load(folder / "dataset" / f"{name}.npy", mmap_mode="r")


def test_each_waveform_has_a_row_with_its_own_losses():
    parts = [one * (i not in (1, 5, 11)) for i, one in enumerate(in_turn(12))]
    rows = measure(SDR, heard(parts))["results"]
    counts = [(row["waveform"], row["sent"], row["lost"]) for row in rows]
    assert counts == list(zip(NAMES, [3] * 4, [0, 2, 0, 1], strict=True))


def test_a_row_names_the_equalizer_that_its_waveform_ran():
    rows = measure(SDR, heard(in_turn(4), 8, TWO_RAYS), equalizers=["lmmse", "ep", "one-tap"])
    evm = {(row["waveform"], row["equalizer"]): row["evm_db"] for row in rows["results"]}
    second = {"afdm": "ep", "ofdm": "one-tap", "otfs": "ep", "ocdm": "ep"}
    assert set(evm) == {*second.items(), *((name, "lmmse") for name in NAMES)}
    for name in ("afdm", "otfs", "ocdm"):
        assert evm[name, "ep"] < evm[name, "lmmse"] - 0.2


def test_each_waveforms_raw_ber_is_that_of_qpsk_at_its_es_n0_although_no_crc_holds():
    for row in measure(SDR, heard(in_turn(24), -1.5), retries=0)["results"]:
        assert (row["found"], row["per"]) == (6, 1)
        assert row["raw_ber"] == pytest.approx(norm.sf(10 ** (row["es_n0_db"] / 20)), rel=0.12)


@pytest.mark.parametrize("name", NAMES)
def test_the_papr_is_that_of_the_samples_that_are_sent_without_a_limiter(rng, name):
    sent = SentBurst(SDR, Header(500, "qpsk-1/2", 0, name), payload := rng.bytes(500))
    samples = gr_afdm.transmit(SDR, payload, "qpsk-1/2", kind=name, papr="off")
    first = 4 * (12 + 16 + 1024 + sent.first_row * SDR.symbol_length)  # by docs/burst-format.md
    power = abs(resample(samples, 2 * len(samples))[first : -4 * (12 + 16)]) ** 2
    expected = power.reshape(-1, 4 * SDR.symbol_length).max(axis=1) / power.mean()
    np.testing.assert_allclose(sent.peak_ratios(), expected, rtol=0.02)


@pytest.mark.parametrize("name", ["sdr", "paper"])
def test_the_data_sets_paths_turn_its_sent_bins_into_its_received_ones(tmp_path, name):
    samples = heard(bursts(2, 60, waveform=preset(name)), 20, TWO_RAYS, 5e3)
    measured(tmp_path, samples, preset(name), dataset=True)
    description = json.loads((tmp_path / "dataset/description.json").read_text())
    w = gr_afdm.Waveform(**description["path_waveform"])
    paths = gr_afdm.Paths(*(load(tmp_path, f"path_{x}") for x in ("gain", "delay", "doppler")))
    error = (
        load(tmp_path, "received")[-1]
        - gr_afdm.channel_matrix(w, paths[-1]) @ load(tmp_path, "sent")[-1]
    )
    noise = load(tmp_path, "noise_variance")[-1]
    assert np.mean(abs(error) ** 2) == pytest.approx(noise, rel=0.1) and 0.008 < noise < 0.013
    assert {path.stem for path in (tmp_path / "dataset").glob("*.npy")} == set(
        description["arrays"]
    )


def test_the_data_set_labels_every_waveforms_symbols_whether_or_not_the_crc_held(rng, tmp_path):
    parts = [one.copy() for one in in_turn(8)]
    parts[4][-4500:] = np.roll(parts[4][-4500:], 777)
    ordinary = gr_afdm.transmit(SDR, rng.bytes(99))
    report = measured(tmp_path, heard([ordinary, *parts], 25), dataset=True)
    names = "received", "sent", "bits", "burst", "waveform", "crc_ok", "snr_db"
    received, sent, bits, burst, waveform, good, snr = (load(tmp_path, name) for name in names)
    assert received.shape == sent.shape == bits.shape[:2] == (report["dataset_rows"], 1024)
    rows = table(tmp_path / "bursts.csv")
    assert set(burst) == set(range(1, 9)) and set(burst[~good]) == {5}
    assert waveform.tolist() == [rows[number]["waveform"] for number in burst]
    assert snr[good] == pytest.approx(25, abs=0.6)
    coded = bits[..., 0] >= 0
    assert np.count_nonzero(bits >= 0) == sum(row["raw_bits"] for row in report["results"])
    assert np.array_equal(gr_afdm.decide_bits(sent[coded]).reshape(-1, 2), bits[coded][:, :2])


def test_a_level_of_noise_that_hides_every_burst_loses_them_all():
    rows = measure(SDR, heard(in_turn(4)), add_noise=[-25])["added_noise"]
    assert [(row["waveform"], row["per"], row["raw_ber"]) for row in rows] == [
        (name, 1, None) for name in NAMES
    ]
