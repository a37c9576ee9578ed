import re
from pathlib import Path

import pytest
import typer.main

from gr_afdm.cli.app import app
from gr_afdm.cli.options.settings import TABLES, defaults_for, parse_settings
from tests.endpoints.running import PAYLOAD, command, receive

TEXT = """\
version = 1  # réglages
[waveform]
subcarriers = 768
chip_rate = "500k"
[packets]
mcs = "16qam-1/2"
whole_file = false
packet_size = 100
[radio]
sample_rate = 1.5e6
frequency = "433.92 MHz"
[channel]
profile = "epa"
snr = 35
"""


@pytest.fixture
def settings(tmp_path):
    (tmp_path / "link.toml").write_text(TEXT)
    (tmp_path / "sent").write_bytes(PAYLOAD)
    return "--settings", tmp_path / "link.toml"


def test_one_file_serves_tx_channel_and_rx(tmp_path, settings):
    clean, faded = tmp_path / "a.cf32", tmp_path / "b.cf32"
    sent = command("tx", *settings, "--input", tmp_path / "sent", "--output", clean)
    channel = command("channel", *settings, "--input", clean, "--output", faded)
    data, report = receive(tmp_path, faded, *settings)
    assert (sent["sent"], sent["mcs"], channel["profile"]) == (3, "16qam-1/2", "epa")
    assert (data, report["sample_rate"], report["chip_rate"]) == (PAYLOAD, 1.5e6, 5e5)
    assert receive(tmp_path, faded, "--sample-rate", "1.5M", "--chip-rate", "500k")[0] == b""


def test_it_serves_info_and_loopback(settings):
    info = command("info", *settings)
    assert (info["subcarriers"], info["chip_rate"], info["carrier_hz"]) == (768, 5e5, 433.92e6)
    loopback = command("loopback", *settings, "--packets", 4)
    assert (loopback["mcs"], loopback["bytes"]) == ("16qam-1/2", 400)


def test_the_command_line_and_a_recordings_own_rate_override_the_file(tmp_path, settings):
    ends = "--input", tmp_path / "sent", "--output", tmp_path / "a.wav"
    sent = command("tx", "--sample-rate", "2M", *settings, *ends, "--packet-size", 256)
    data, report = receive(tmp_path, tmp_path / "a.wav", *settings)
    assert (sent["sent"], data, report["sample_rate"]) == (1, PAYLOAD, 2e6)


def test_each_direction_has_its_own_tuning():
    text = b'version = 1\nradio.frequency = "1G"\nrx = {gain = 60, frequency = 2e9}'
    tx, link = (defaults_for(name, parse_settings(text)) for name in ("tx", "link"))
    assert (tx["frequency"], tx.get("gain"), link.get("tx_gain")) == (1e9, None, None)
    assert (link["tx_frequency"], link["rx_frequency"], link["rx_gain"]) == (1e9, 2e9, 60)


def test_the_links_table_reaches_link(tmp_path):
    (settings := tmp_path / "link.toml").write_text(
        "version = 1\n[link]\nreliable = false\nhalf_duplex = true\nlink_number = 7"
    )
    ends = "--tun", "afdm0", "--tx", "out.cf32", "--rx", "in.cf32"
    with pytest.raises(ValueError, match="Taking turns on one frequency needs"):
        command("link", "--settings", settings, *ends)


@pytest.mark.parametrize(
    "saved",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(" = ", "\xa0= ").encode(),
        TEXT.replace("packet_size = 100", 'Packet-Size = "100"').encode(),
        TEXT.replace("[radio]", "[Radio]").replace("qam", "QAM").encode(),
    ],
    ids=range(10),
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(saved):
    assert parse_settings(saved) == parse_settings(TEXT.encode())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "", "Start it with the line: version = 1"),
        ("version = 1", "version = 2", "reads version 1"),
        ("subcarriers", "subcarrier", "Did you mean subcarriers"),
        ("[packets]\n", "", r"mcs belongs under \[packets\]"),
        ("[radio]", "[radios]", "Unknown table"),
        ('"500k"', "500k", "line 4"),
        ('"500k"', '"1,5M"', r"\[waveform\] chip_rate is '1,5M'"),
        ("768", "768.5", "whole number"),
        ("768", "true", "whole number"),
        ("35", "nan", "snr is nan"),
        ("snr = 35", "snr = 35\nSNR = 3", "twice"),
        ("# ", "#" * 70_000, "at most 64 kB"),
        ('"500k"', '"1m"', "chip_rate is '1m'.*capital M"),
        ("35", '"15 Hz"', "snr is '15 Hz'. Use decibels"),
        ("[radio]", '[receiver]\nestimator = "mine.py:f"\n[radio]', "cannot name your own code"),
    ],
    ids=range(15),
)
def test_a_mistake_is_named(old, new, message):
    with pytest.raises(ValueError, match=message):
        parse_settings(TEXT.replace(old, new).encode())


def test_values_take_their_own_units(tmp_path):
    (path := tmp_path / "link.toml").write_text(
        'version = 1\nradio.frequency = "433.92mhz"\nchannel.snr = "15 dB"\n'
        'waveform = {chip_rate = "500 kchip/s", max_delay = "5us"}'
    )
    info = command("info", "--settings", path)
    assert (info["carrier_hz"], info["chip_rate"], info["max_delay"]) == (433.92e6, 5e5, 3)
    assert command("info", "--settings", path, "--chip-rate", "2M")["max_delay"] == 10
    assert command("loopback", "--settings", path, "--symbols", 1)["snr_db"] == 15


def test_a_gap_is_in_seconds_unless_it_says_chips(tmp_path, settings):
    def samples(gap):
        settings[1].write_text(f"version = 1\npackets.gap = {gap}")
        ends = "--input", tmp_path / "sent", "--output", tmp_path / "a.cf32"
        return command("tx", *settings, *ends, "--no-whole-file")["samples"]

    assert samples('"500 chips"') == samples('"0.5ms"') == samples("0.001") - 1000
    with pytest.raises(ValueError, match=r"gap is 128.* seconds"):
        samples(128)


def test_the_receivers_table_reaches_rx(tmp_path, settings):
    table = '{estimator = "MF-GFS", retries = 0, suppress_interference = false}'
    settings[1].write_text(f"version = 1\nreceiver = {table}")
    defaults = defaults_for("rx", parse_settings(settings[1].read_bytes()))
    assert (defaults["estimator"], defaults["retries"]) == ("mf-gfs", 0)
    assert defaults["suppress_interference"] is False
    assert command("loopback", *settings, "--symbols", 1)["estimator"] == "mf-gfs"


def test_every_key_is_an_option_and_is_in_the_manual():
    manual = (Path(__file__).parents[3] / "docs/commands.md").read_text("utf-8")
    parse_settings(re.search("```toml\n(.*?)```", manual, re.DOTALL)[1].encode())
    commands = typer.main.get_command(app).commands.values()
    options = {parameter.name for one in commands for parameter in one.params} | {"waveform"}
    for key in {key for table in TABLES.values() for key in table}:
        assert key in options and f"`{key}`" in manual, key
