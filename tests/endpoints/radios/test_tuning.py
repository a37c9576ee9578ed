"""What the options do to the hardware, as the real drivers pass them on."""

import sys
import time
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gr_afdm.endpoints.radios import opening
from gr_afdm.endpoints.radios.osmosdr import OsmosdrRadio
from gr_afdm.endpoints.radios.radio import at_least
from gr_afdm.endpoints.radios.tuning import Tuning
from tests.endpoints.radios.hardware import HACKRF, SOAPY, TUNED, USRP
from tests.endpoints.recordings.reading import opened


@pytest.mark.parametrize(
    ("options", "rate", "chip_rate", "filter_width"),
    [
        ("", 8e6, 1e6, 1.75e6),
        ("--chip-rate 250k", 8e6, 250e3, 1.75e6),
        ("--sample-rate 4M", 4e6, 2e6, 3.5e6),
        ("--sample-rate 1M", 2e6, 500e3, 1.75e6),
        ("--lo-offset 1.5M", 8e6, 1e6, 5e6),
        ("--frequency-shift -700k", 8e6, 1e6, 3.5e6),
        ("--bandwidth 2M", 8e6, 1e6, 2.5e6),
    ],
)
def test_a_hackrfs_rate_and_filter(lab, options, rate, chip_rate, filter_width):
    report = lab.receive(HACKRF, *TUNED, *options.split()).report
    assert (lab.values("rate")[-1], report["chip_rate"]) == (rate, chip_rate)
    assert lab.values("bandwidth")[-1] == filter_width


@pytest.mark.parametrize(
    ("gain", "stages"), [(None, [0, 16, 20]), (0, [0, 0, 0]), (70, [0, 32, 38]), (113, [1, 40, 62])]
)
@pytest.mark.parametrize("device", [HACKRF, "soapy:driver=hackrf"])
def test_a_hackrfs_receive_gain_is_spread_over_its_stages(lab, device, gain, stages):
    assert not lab.receive(device, *TUNED, *["--gain", gain] * (gain is not None)).error
    assert [lab.values(stage)[-1] for stage in ("amplifier", "lna_gain", "vga_gain")] == stages


@pytest.mark.parametrize(("options", "stages"), [("", [0, 0]), ("--gain 50", [1, 50 - 11])])
def test_a_hackrf_sends_at_its_lowest_gain_unless_told(lab, options, stages):
    lab.send(HACKRF, *TUNED, *options.split())
    assert [lab.values(stage)[-1] for stage in ("amplifier", "tx_gain")] == stages
    assert "tx_gain" not in lab.events()[lab.events().index("start_tx") :]


def test_soapy_leaves_a_hackrfs_amplifier_off_while_the_other_stage_can_give_the_gain(lab):
    lab.send("soapy:driver=hackrf,hackrf=1", *TUNED, "--gain", 40)
    assert (lab.values("tx_gain")[-1], lab.values("open")[-1]) == (40, 1)
    assert 1 not in lab.values("amplifier")


@pytest.mark.parametrize(
    ("options", "width", "reductions"),
    [
        ("", 1.536e6, [44, 0]),
        ("--gain 48 --chip-rate 500k", 1.536e6, [20, 0]),
        ("--gain 0 --sample-rate 8M --chip-rate 2M", 5e6, [59, 9]),
    ],
)
def test_an_sdrplays_filter_suits_its_rate_and_its_gain_rises(lab, options, width, reductions):
    result = lab.receive("soapy:driver=sdrplay", *TUNED, *options.split())
    assert (lab.values("bandwidth"), lab.values("IFGR") + lab.values("RFGR")) == (
        [width],
        reductions,
    )
    assert "cuts the signal" not in result.warnings


def test_a_pluto_without_an_address_is_the_one_on_the_usb_and_a_second_is_refused(lab):
    lab.receive("soapy:driver=plutosdr", *TUNED)
    assert "second Pluto" in lab.send("soapy:driver=plutosdr,uri=ip:127.0.0.1", *TUNED).error
    assert lab.values("uri") == ["usb:"]


def test_a_bladerfs_transmit_gain_is_checked_in_decibels():
    """gr-osmosdr reports -23.75 to 66 dB in thousandths."""
    limits = mock.Mock(start=lambda: -23750, stop=lambda: 66000)
    limits.to_pp_string.return_value = "(-23750, 66000, 250)"
    radios = [OsmosdrRadio("osmosdr:bladerf=0", True, Tuning(gain=gain)) for gain in (None, 300)]
    for radio in radios:
        radio._device = mock.Mock(get_gain_range=lambda _: limits)
    radios[0]._set_gain()
    radios[0]._device.set_gain.assert_called_once_with(-23.75, 0)
    with pytest.raises(ValueError, match="75 to 66"):
        radios[1]._set_gain()


@pytest.mark.parametrize("device", [USRP, SOAPY])
def test_the_options_reach_both_channels(lab, device):
    options = "--frequency 915M --lo-offset 200k --antenna rx2 --channel 0,1"
    lab.receive(device, *options.split(), "--clock-source", "external")
    assert lab.values("frequency") == [915.2e6] * 2
    assert (lab.values("gain"), lab.values("antenna")) == ([38] * 2, ["RX2"] * 2)
    assert lab.values("bandwidth") == [1.4 * 1.25e6 + 2 * 200e3] * 2
    assert lab.values("clock_source") == ["external"]


def test_a_usrps_filter_spans_the_offset_that_it_takes_out_by_itself(lab):
    lab.send(USRP, "--frequency", "915M", "--lo-offset", "3M")
    assert (lab.values("frequency"), lab.values("gain")) == ([918e6], [0])
    assert lab.values("bandwidth") == [1.4 * 1.25e6 + 6e6]


def test_a_filter_that_cuts_the_signal_is_set_with_a_warning(lab):
    assert "cuts the signal" in lab.receive(SOAPY, *TUNED, "--bandwidth", "1M").warnings
    assert lab.values("bandwidth") == [1e6]


def test_ppm_corrects_the_carrier_and_the_rate(lab):
    report = lab.receive(USRP, "--frequency", "915M", "--ppm", 10).report
    assert lab.values("frequency") == [pytest.approx(915e6 - 9150, abs=1)]
    assert report["sample_rate"] == pytest.approx(2_000_020, abs=0.1)


def test_a_clock_source_in_a_usrps_address_is_applied(lab):
    lab.receive(f"{USRP},clock_source=external", *TUNED)
    assert lab.values("clock_source") == ["external"]


def test_a_usrp_takes_the_hosts_time_at_the_next_pulse_with_two_channels_too(lab):
    before, record = time.time(), lab.folder / "heard.sigmf-meta"
    lab.receive(USRP, *TUNED, "--time-source", "external", "--channel", "0,1", "--record", record)
    ((seconds, when),) = [values for _, name, values in lab.log() if name == "time"]
    assert (lab.values("time_source"), when) == (["external"], "PPS")
    assert before < int(seconds) <= opened(record)[0].start_time[0] < time.time()


def test_a_soapy_radio_takes_a_subdevice_and_a_time_source(lab):
    lab.receive(SOAPY, *TUNED, "--subdevice", "A:B", "--time-source", "external")
    assert (lab.values("subdevice"), lab.values("time_source")) == (["A:B"], ["external"])


def test_an_airspy_hf_has_no_gain_to_set(lab):
    result = lab.receive(
        "osmosdr:airspyhf", "--frequency", "14M", "--chip-rate", "150k", "--gain", 9
    )
    assert (result.report["sample_rate"], result.report["chip_rate"]) == (384e3, 150e3)
    assert "ignores --gain" in result.warnings


def test_a_radio_that_is_too_slow_for_the_signal_says_so(lab):
    assert "Lower --chip-rate" in lab.receive("osmosdr:airspyhf", "--frequency", "14M").error


@pytest.mark.parametrize(
    ("device", "options", "message"),
    [
        (USRP, "--frequency 1G --lo-offset 20M", "Try a smaller --lo-offset"),
        (HACKRF, "--frequency 1G --lo-offset 20M", "does not fit"),
        (SOAPY, "--frequency 1G --lo-offset 20M", "does not fit"),
        (USRP, "--frequency 433.92", "--frequency is 433.92"),
        (SOAPY, "--frequency 10G", "--frequency is 1"),
        (USRP, "--frequency 1G --gain 99", "from 0 to 89.75"),
        (SOAPY, "--frequency 1G --gain 99", "from 0 to 89.75"),
        (HACKRF, "--frequency 1G --gain 99", "from 0 to 61"),
        (USRP, "--frequency 1G --antenna J1", "Use one of: TX/RX"),
        (USRP, "--frequency 1G --clock-source gpsdo", "internal, external"),
        (USRP, "--frequency 1G --channel 2", "Check --channel"),
        (SOAPY, "--frequency 1G --channel 2", "channels"),
        (USRP, "--frequency 1G --subdevice A:B:C", "A:B:C"),
        (f"{HACKRF},buffers=x", "--frequency 1G", "buffers is 'x'"),
    ],
)
def test_nothing_is_sent_with_a_tuning_that_the_radio_cannot_reach(lab, device, options, message):
    assert message in lab.send(device, *options.split()).error
    assert not lab.air.exists() or not lab.air.stat().st_size


def test_a_usrp_that_does_not_lock_to_its_reference_sends_nothing(lab):
    assert "does not lock" in lab.send(USRP, *TUNED, "--clock-source", "external", unlocked=1).error
    assert "start_tx" not in lab.events()


@pytest.fixture
def no_drivers(monkeypatch):
    for module in ("osmosdr", "gnuradio.uhd", "gnuradio.soapy"):
        monkeypatch.setitem(sys.modules, module, None)


@pytest.mark.parametrize(
    ("name", "tuning", "message"),
    [
        ("uhd:", {}, "Say which USRP"),
        ("uhd:master_clock_rate=8e6", {}, "Say which USRP"),
        ("uhd:serial=", {}, "Say which USRP"),
        ("osmosdr:", {}, "Name one device"),
        ("osmosdr:numchan=1", {}, "Name one device"),
        ("osmosdr:rtl=0", {}, "that can send"),
        ("osmosdr:hackrf uhd", {}, "Name one device"),
        ("soapy:", {}, "SoapySDR driver"),
        ("soapy:serial=1,driver= ", {}, "SoapySDR driver"),
        ("soapy:driver=uhd", {}, "names no device"),
        ("soapy:driver=remote", {}, "Add remote="),
        ("uhd:type=b200", {"frequency": None}, "Give --frequency"),
        ("uhd:type=b200", {"channel": "0,1"}, "one channel"),
        ("uhd:type=b200", {"channel": "1,1"}, "two different ones"),
        ("uhd:type=b200", {"channel": "A"}, "a channel's number"),
        ("uhd:type=b200", {"lead_in": 600}, "such as 600us"),
        ("osmosdr:hackrf=0", {"channel": "1"}, "only channel 0"),
        ("osmosdr:hackrf=0", {}, "apt install gr-osmosdr"),
        ("soapy:driver=lime", {}, "gnuradio-soapy"),
    ],
)
def test_what_is_refused_before_a_driver_is_asked(no_drivers, name, tuning, message):
    with pytest.raises(ValueError, match=message):
        opening.open_radio(name, True, None, 1e6, Tuning(**{"frequency": 1e9} | tuning))


@given(st.integers(0, 60), st.lists(st.tuples(st.integers(0, 40), st.integers(0, 9)), min_size=1))
def test_a_setting_is_rounded_up_to_one_that_the_radio_has(wanted, parts):
    ranges = [(low, low + width) for low, width in parts]
    values = sorted(value for low, high in ranges for value in range(low, high + 1))
    assert at_least(wanted, ranges) == next((v for v in values if v >= wanted), values[-1])
