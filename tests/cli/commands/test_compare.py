import csv
import json

import numpy as np
import pytest

from gr_afdm import Waveform
from gr_afdm.cli.app import app
from gr_afdm.flowgraphs.stock_ofdm import StockOfdmTrial
from gr_afdm.study import simulate
from gr_afdm.study.comparison import LINKS, ONE_TAP, Comparison, _needed_snr
from gr_afdm.study.output.figure import Curve
from gr_afdm.study.sweeps.effort import Effort


@pytest.mark.parametrize("mcs", ["qpsk-1/2", "16qam-1/2", "16qam-3/4"])
def test_the_stock_link_delivers_every_packet_on_a_clean_channel(mcs):
    trial = StockOfdmTrial(Waveform.preset("sdr"), 35, channel="awgn", mcs=mcs, packet_size=501)
    assert simulate([trial], max_draws=10)[0].errors == 0


def compare(*options):
    app(["compare", "--quick", *map(str, options)], standalone_mode=False)


def read_rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_race_plots_five_links_at_equal_airtime_and_keeps_its_folder(tmp_path, capsys):
    compare("--code=ldpc", "--packets=3", "--output", tmp_path)
    assert (tmp_path / "loss-qpsk.png").read_bytes().startswith(b"\x89PNG")
    loss, raw = (read_rows(tmp_path / f"{name}-qpsk.csv") for name in ("loss", "raw-ber"))
    slow, fast = ([row for row in loss if f"±{hz} Hz" in row["panel"]] for hz in (2000, 12000))
    assert {row["curve"] for row in slow} == set(LINKS) == {row["curve"] for row in raw}
    assert {row["curve"] for row in fast} == set(LINKS) - {ONE_TAP}
    # The preamble with its ramps and pulse tails is 1,080 chips, and a symbol is 1,037.
    for rows, symbols in ((slow, 7), (fast, 6)):
        airtime = f"{(1080 + 1037 * symbols) / 1e3:.2f} ms"
        assert {row["notes"].split(";")[0] for row in rows} == {airtime}
        for link in {row["curve"] for row in rows}:
            last = [row for row in rows if row["curve"] == link][-1]
            assert float(last["y"]) == 0 and float(last["x"]) <= 12
            assert float(last["high"]) == pytest.approx(1 - 0.025 ** (1 / 3))
    assert len(read_rows(tmp_path / "summary.csv")) == 18
    assert "OCDM" in capsys.readouterr().out
    # It has no code, and does not track the fading.
    stock = read_rows(tmp_path / "stock-ofdm.csv")
    assert all(float(row["y"]) > 0.8 for row in stock if "2000 Hz" in row["curve"])
    with pytest.raises(ValueError, match=r"run"):
        compare("--code=ldpc", "--power=peak", "--output", tmp_path)


def test_a_measured_channel_is_raced_at_its_own_rate_and_at_equal_peak_power(tmp_path):
    waveform = {"chip_rate": 2e6, "subcarriers": 1024}
    (tmp_path / "settings.json").write_text(json.dumps({"waveform": waveform}))
    (tmp_path / "paths.csv").write_text(
        "burst,time_s,delay_s,doppler_hz,gain_real,gain_imag,format_version\n"
        "0,0,0,-900,1,0,1\n0,0,2e-6,700,0,0.3,1\n"
    )
    race = Comparison(str(tmp_path), 1, peak_power=True, backoff_db=6)
    (loss, raw, *_), _ = race.run(Effort(quick=True, workers=1), ["ldpc"])
    assert "2 Mchip/s" in loss.title and "±900 Hz" in loss.panels[0].title
    for curve in raw.panels[0].curves:
        # The mean power is about 6 dB below the peak, so QPSK errs as at 0 dB: 16%, and more
        # for the pilots' share and the echo.
        assert curve.x[0] == 6 and 0.16 < curve.y[0] < 0.24


def test_the_needed_snr_is_interpolated_on_the_logarithm_and_never_extrapolated():
    y = np.array([1, 0.01, 0])
    need = _needed_snr(Curve("link", [0, 2, 4], y, "", y / 100, [1, 0.1, 0.03], [100] * 3))
    assert (need["snr_db"], need["low"], need["high"]) == (1, None, 2)
    assert _needed_snr(Curve("link", [0, 2, 4], y, "", y / 2, y + 0.4, [6] * 3))["snr_db"] is None


@pytest.mark.parametrize(
    "option", ["--channel=fog", "--code=turbo", "--packets=0", "--power=x", "--papr=1"]
)
def test_a_bad_option_is_refused_before_anything_is_written(option, tmp_path):
    with pytest.raises(ValueError, match=r"(?i)" + option[2:6]):
        compare(option, f"--output={tmp_path}/out")
    assert not (tmp_path / "out").exists()
