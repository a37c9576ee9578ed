import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.stats import beta, norm

import gr_afdm
from gr_afdm.experiment import measure
from gr_afdm.experiment.packets import Label, Run, payload_of
from tests import air
from tests.experiment.captures import (
    POWER,
    SDR,
    TWO_RAY_SPREADS,
    TWO_RAYS,
    bursts,
    heard,
    measured,
    preset,
    table,
)


def data_snr(w, snr_db):
    """A data symbol's energy over the noise: the pilot takes its share of the burst's power."""
    return 10 ** (snr_db / 10) * w.subcarriers / (w.data_length + w.pilot_amplitude**2)


@pytest.mark.parametrize("snr_db", [6, 0])
def test_raw_ber_and_evm_on_noise_are_those_of_qpsk_whether_or_not_crcs_hold(snr_db):
    (row,) = measure(SDR, heard(bursts(30), snr_db))["results"]
    assert row["found"] == 30 and row["per"] == (snr_db == 0)
    assert row["raw_ber"] == pytest.approx(norm.sf(data_snr(SDR, snr_db) ** 0.5), rel=0.12)
    assert row["raw_ber_low"] < row["raw_ber"] < row["raw_ber_high"] < 1.15 * row["raw_ber"]
    assert row["evm_db"] == pytest.approx(-10 * np.log10(data_snr(SDR, snr_db)), abs=0.4)
    assert row["snr_db"] == pytest.approx(snr_db, abs=0.3)
    assert row["es_n0_db"] == pytest.approx(10 * np.log10(data_snr(SDR, snr_db)), abs=0.3)
    assert row["bits"] == 30 * 1600 and (row["ber"] > 0) == (snr_db == 0)


def test_packets_lost_before_the_first_and_after_the_last_are_counted():
    report = measure(SDR, heard([one * (3 <= i < 12) for i, one in enumerate(bursts(15))]))
    (row,) = report["results"]
    assert (row["sent"], row["lost"], row["per"], row["raw_ber"]) == (15, 6, 0.4, 0)
    # Clopper and Pearson's interval.
    assert row["per_low"] == pytest.approx(beta.ppf(0.025, 6, 10), rel=0.05)
    assert row["per_high"] == pytest.approx(beta.ppf(0.975, 7, 9), rel=0.05)
    assert report["packets"]["missed_before"] == report["packets"]["missed_after"] == 3
    assert not report["notes"]


@settings(max_examples=12)
@given(st.permutations(range(8)), st.sets(st.integers(2, 7), max_size=3), *[st.floats(0, 2)] * 2)
def test_the_per_is_true_for_any_order_repetition_loss_start_and_end(order, lost, start, cut):
    """The capture starts and ends within the first and the last two bursts, which are repeats."""
    places = [0, 1, 0, *order, 1, 0, 1]
    samples, period = (
        heard([bursts(8)[i] * (i not in lost) for i in places]),
        len(bursts(8)[0]) + 300,
    )
    start, end = round(start * period), len(samples) - round(cut * period)
    begins = 300 + period * np.arange(len(places))
    margins = np.minimum(begins - start, end - begins - period + 300)
    assume(not ((margins < 0) & (margins > -1500)).any())  # It may do without part of its preamble.
    (row,) = measure(SDR, samples[start:end])["results"]
    assert (row["lost"], row["sent"]) == (len(lost), np.count_nonzero(margins >= 0))


@pytest.mark.parametrize(
    "places",
    [range(6, 12), range(6), [0, 1, 2, 2, 3], [0, 2, 1, 3], [0, 0, 1, 1, 2, 2], [4, 0, 5, 1, 6, 2]],
    ids=["late start", "early end", "twice", "swapped", "two senders", "two senders apart"],
)
def test_only_packets_that_had_air_time_count(places):
    (row,) = measure(SDR, heard([bursts(12)[place] for place in places]))["results"]
    assert (row["sent"], row["per"]) == (len(places), 0)


def test_a_second_senders_failed_packet_is_not_taken_for_the_firsts(rng):
    runs = [Run(200, 4, number) for number in (1, 2)]
    labels = [Label(run, place) for place in range(4) for run in runs]
    parts = [gr_afdm.transmit(SDR, payload_of(x), "qpsk-1/2", x.place) for x in labels]
    parts[3] += air.noise(rng, len(parts[3]), 2 * POWER)
    report = measure(SDR, heard(parts))
    assert (report["packets"]["found"], report["results"][0]["per"]) == (8, 1 / 8)


def test_the_papers_link_crosses_an_independent_channel(rng):
    w = preset("paper")
    parts = [
        air.propagate(one, air.steady(rng), rng.uniform(-1e4, 1e4), rng.uniform(-20, 20))
        for one in bursts(12, waveform=w)
    ]
    (row,) = measure(w, heard(parts, 20), estimators="mf-gfs")["results"]
    assert (row["estimator"], row["equalizer"], row["sent"], row["lost"]) == (
        "mf-gfs",
        "lmmse",
        12,
        0,
    )


def test_ordinary_packets_and_a_restart_are_counted_and_explained(rng):
    ordinary = [gr_afdm.transmit(SDR, payload, sequence=3) for payload in (b"hi", rng.bytes(200))]
    report = measure(SDR, heard([*bursts(30)[:5], *ordinary, *bursts(30)[5:9], *bursts(4)]))
    (row,) = report["results"]
    assert (row["sent"], row["lost"], row["raw_errors"], report["bursts"]["other"]) == (13, 0, 0, 2)
    assert "1 further run" in report["notes"][0] and "2 bursts were not test" in str(
        report["notes"]
    )


def test_a_burst_that_the_input_cuts_short_is_neither_lost_nor_scored():
    report = measure(SDR, heard(bursts(4))[:-3000])
    assert [report["results"][0][name] for name in ("sent", "lost", "raw_errors")] == [3, 0, 0]


def test_a_users_estimator_is_measured_beside_ours_on_the_same_bursts():
    def copy(waveform, bins):
        return gr_afdm.estimate_paths(waveform, bins, "ls")

    def blind(waveform, bins):
        return gr_afdm.Paths(*np.zeros((3, len(bins), 1)))

    samples = heard(bursts(4), 12, TWO_RAYS)
    report = measure(SDR, samples, estimators=[blind, "ls", copy], equalizers=["lmmse", "ep"])
    rows = {(row["estimator"], row["equalizer"]): row for row in report["results"]}
    assert len(rows) == 6 and {row["found"] for row in rows.values()} == {4}
    assert rows["copy", "ep"]["raw_errors"] == rows["ls", "ep"]["raw_errors"] > 0
    assert rows["blind", "lmmse"]["raw_ber"] == pytest.approx(0.5, abs=0.05)


def test_added_noise_tops_a_capture_up_to_each_snr_at_any_level():
    report = measure(SDR, 1e-3 * heard(bursts(30), 12), add_noise=[9, 3, 20])
    low, high = report["added_noise"]
    for row, snr_db in ((low, 3), (high, 9)):
        assert row["added_noise_snr_db"] == snr_db == pytest.approx(row["snr_db"], abs=0.3)
        assert row["raw_ber"] == pytest.approx(norm.sf(data_snr(SDR, snr_db) ** 0.5), rel=0.3)
    assert report["added_noise_skipped"] == [20] and "no row for 20 dB" in report["notes"][0]


def test_the_folder_holds_the_tables_the_figures_and_a_page_that_needs_no_other_file(tmp_path):
    name = "=<b>$x^$"  # It must stay text in a spreadsheet, a page and a figure.
    samples = heard(bursts(4), 20, TWO_RAYS, 5e3)
    estimators = {name: lambda w, bins: gr_afdm.estimate_paths(w, bins), "joint": "joint"}
    report = measure(SDR, samples, estimators=estimators, add_noise=[5], output=tmp_path)
    assert json.loads((tmp_path / "results.json").read_text()) == report
    stored = json.loads((tmp_path / "settings.json").read_text())
    assert gr_afdm.Waveform(**stored["waveform"]) == SDR
    assert stored["versions"]["numpy"] == np.__version__
    rows, period = table(tmp_path / "bursts.csv"), (len(bursts(4)[0]) + 300) / 2e6
    for place, row in enumerate(rows):
        assert float(row["time_s"]) == pytest.approx(150e-6 + place * period, abs=2e-6)
        assert float(row["carrier_offset_hz"]) == pytest.approx(5e3 + 900, abs=10)
        spreads = float(row["delay_spread_s"]), float(row["doppler_spread_hz"])
        assert spreads == pytest.approx(TWO_RAY_SPREADS, rel=0.05)
        assert (row["packet"], row["estimator"], row["bit_errors"]) == (str(place), f"'{name}", "0")
    assert (len(rows), len(table(tmp_path / "scores.csv"))) == (4, 16)
    assert {row["estimator"] for row in table(tmp_path / "estimates.csv")} == {f"'{name}", "joint"}
    page, figures = (tmp_path / "report.html").read_text(), list(tmp_path.glob("*.pdf"))
    assert len(figures) == page.count('src="data:image/png') == page.count("src=") == 6
    assert all(path.with_suffix(".csv").exists() for path in figures)
    assert "Doppler from the\nstrongest path" in (tmp_path / "scattering-function.csv").read_text()
    assert "<b>" not in page and "href" not in page and "<script" not in page
    with pytest.raises(ValueError, match="not empty"):
        measure(SDR, samples, output=tmp_path)


def test_memory_does_not_grow_with_the_input_or_its_data_set(tmp_path):
    once, peaks = heard(bursts(30), 10), []
    for samples in (once[:20000], once, np.tile(once, 3)):
        tracemalloc.start()
        assert measured(tmp_path / str(len(samples)), samples, dataset=True)["dataset_rows"]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_noise_alone_gives_a_reason_and_no_rates(rng, tmp_path):
    report = measure(SDR, air.noise(rng, 50000, POWER), output=tmp_path)
    assert report["results"][0]["per"] is None and "No test packets" in report["notes"][0]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"samples": "heard.cf32"}, "complex numbers"),
        ({"samples": np.zeros((3, 9))}, "shape"),
        ({"estimators": "zf"}, "Unknown estimator"),
        ({"estimators": []}, "combinations"),
        ({"estimators": {"joint": len}}, "built-in"),
        ({"add_noise": [np.nan]}, "SNR to add"),
        ({"fading": {"profile": "moon"}}, "profile"),
        ({"fading": {"snr_db": 3}}, "snr_db"),
        ({"sample_rate": 1e6}, "bandwidth"),
    ],
)
def test_bad_arguments_are_refused_before_a_folder_is_made(tmp_path, arguments, reason):
    with pytest.raises(ValueError, match=reason):
        measure(SDR, **{"samples": np.zeros(9)} | arguments, output=tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_two_antennas_are_measured_together():
    pair = np.array([heard(bursts(30)[:8], 2, seed=1), 0.1j * heard(bursts(30)[:8], 2, seed=2)])
    report = measure(SDR, pair, add_noise=[-1])
    (row,), (noisier,) = report["results"], report["added_noise"]
    assert noisier["raw_ber"] == pytest.approx(norm.sf((2 * data_snr(SDR, -1)) ** 0.5), rel=0.25)
    assert row["raw_ber"] == pytest.approx(norm.sf((2 * data_snr(SDR, 2)) ** 0.5), rel=0.25)
    assert row["snr_db"] == pytest.approx(2, abs=0.5)


def test_a_users_matrix_and_a_users_soft_bits_are_scored_beside_ours():
    w, fading = preset("paper"), {"profile": [[0, 900, 0], [2e-6, -600, -3]]}

    def matrix(waveform, bins):
        paths = gr_afdm.estimate_paths(waveform, bins, "mf-gfs")
        return np.array([gr_afdm.channel_matrix(waveform, paths[i]) for i in range(len(bins))])

    def detector(waveform, bins, paths, noise, modulation):
        return gr_afdm.soft_bits(waveform, bins, paths, noise, modulation=modulation)

    samples = heard(bursts(2, 60, waveform=w), 12, (TWO_RAYS[0], [0, 2e-6], TWO_RAYS[2]))
    methods = {"estimators": ["mf-gfs", matrix], "equalizers": ["lmmse", detector]}
    ours, detected, own, _ = measure(w, samples, **methods, fading=fading)["results"]
    for row in (detected, own):
        assert row["raw_errors"] == pytest.approx(ours["raw_errors"], rel=0.1) and row["raw_errors"]
    assert detected["evm_db"] is None and own["nmse_db"] == pytest.approx(ours["nmse_db"], abs=0.1)
