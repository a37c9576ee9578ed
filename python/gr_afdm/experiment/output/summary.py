"""A measurement's report as text, for the terminal and for the page."""

from collections.abc import Mapping, Sequence
from typing import Any

COLUMNS = {
    "added_noise_snr_db": "Noise added to, dB",
    "waveform": "Waveform",
    "estimator": "Estimator",
    "equalizer": "Equalizer",
    "raw_ber": "Raw BER",
    "ber": "BER",
    "per": "PER",
    "lost": "Lost",
    "evm_db": "EVM, dB",
    "snr_db": "SNR, dB",
    "es_n0_db": "Es/N0, dB",
    "nmse_db": "NMSE, dB",
}


def shown_columns(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    hidden = "waveform" if all(row["waveform"] == "afdm" for row in rows) else ""
    return [name for name in COLUMNS if name != hidden and any(name in row for row in rows)]


def value_text(name: str, value: Any) -> str:
    if value is None:
        return "-"
    if name.endswith("_db"):
        return f"{value:.1f}"
    if isinstance(value, float):
        return f"{value:.3g}" if value == 0 or value >= 1e-3 else f"{value:.2e}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def overview(report: Mapping[str, Any]) -> dict[str, str]:
    """Labels and their text, for what all the receivers have in common."""
    packets, rate = report["packets"], report["sample_rate"]
    rows = {
        "Signal": f"{report['samples'] / rate:.3f} s at {rate / 1e6:g} MS/s",
        "Test packets": f"{packets['sent']:,} sent, {packets['found']:,} found",
    }
    if packets["found"] < packets["sent"]:
        rows["Test packets"] += (
            "; missed {missed_before:,} before the first, {missed_between:,} between "
            "and {missed_after:,} after the last"
        ).format(**packets)
    if report["interfered_bursts"]:
        rows["Interference"] = f"removed from {report['interfered_bursts']:,} bursts"
    if report["delay_spread_s"] is not None:
        delay, doppler = report["delay_spread_s"] * 1e6, report["doppler_spread_hz"]
        rows["RMS spreads"] = f"{delay:.3f} µs in delay, {doppler:.0f} Hz in Doppler"
    return rows
