"""The receiver's live line and final report."""

from typing import TYPE_CHECKING, Any

from gr_afdm.cli.reports.interference import interference_row
from gr_afdm.cli.reports.modem import Report, nonzero_counts, rate_values, signal_text
from gr_afdm.cli.reports.output import si

if TYPE_CHECKING:
    from gr_afdm.flowgraphs.receive import ReceiveChain

_GAPS_SHOWN = 8
_STRONG_DB = 20.0  # an SNR at which every scheme works
_CLIPPING = 1e-4  # of the samples: rarer peaks cost nothing


def receive_line(chain: "ReceiveChain", counters: dict[str, int] | None = None) -> str:
    """The chain's own counters are shown, unless others are given."""
    counters, last = counters or chain.counters(), chain.tally.last
    guessed = chain.source.rate_is_guess
    parts = [si(chain.samples, "S") if guessed else f"{chain.samples / chain.sample_rate:.1f} s"]
    parts += [f"received {counters['delivered']:,}", si(counters["bytes"], "B")]
    if last is not None:
        parts.append(f"SNR {last.snr_db():.1f} dB")
        parts += [] if guessed else [f"offset {last.arrival.carrier_offset:+.0f} Hz"]
    troubles = nonzero_counts(counters, "overflows", "clipped", "missing", "bad_crc", "bad_header")
    return "  ".join(parts + troubles)


def receive_report(chain: "ReceiveChain", summary: dict[str, Any] | None = None) -> Report:
    """The chain's own summary is shown, unless another is given."""
    values = (summary or chain.summary()) | rate_values(chain)
    values["rate_is_guess"] = chain.source.rate_is_guess
    snr = "" if values["snr_db"] is None else f", SNR {values['snr_db']:.1f} dB"
    rows = {
        "Received": f"{values['delivered']:,} packets, {values['bytes']:,} bytes{snr}",
        "Bursts": f"{values['detected']:,} detected: {values['bad_header']:,} bad header, "
        f"{values['bad_crc']:,} bad CRC, {values['rescued']:,} rescued by a retry",
        "Sequence": _sequence(values),
        "Signal": signal_text(values),
    }
    return values, rows | interference_row(values) | _advice(values)


def _advice(values: dict[str, Any]) -> dict[str, str]:
    slow = "Lower the sample rate, or close other programs."
    notes = {
        "cut_off": ("Cut off", "burst(s) that the end of the input interrupted"),
        "mirrored": ("Mirrored", "burst(s) had a mirrored spectrum, or I and Q swapped; corrected"),
        "non_finite": ("Not finite", "NaN or infinite samples, taken as silence"),
        "clipped": ("Clipping", "samples at full scale. Lower the gain, or add attenuation."),
        "overflows": ("Overflows", f"times the radio dropped samples. {slow}"),
        "retries_shed": ("Behind", f"retries skipped to keep up. {slow}"),
        "output_dropped": (
            "Not taken",
            "payloads that the output's peer was not there, or too slow, to take",
        ),
    }
    least = {"clipped": _CLIPPING * values["samples"]}
    rows = {
        label: f"{values[key]:,} {text}"
        for key, (label, text) in notes.items()
        if values[key] > least.get(key, 0)
    }
    if not values["detected"]:
        rows["Nothing found"] = "Check the format, the sample and chip rates, and the frequency."
    elif cause := cause_rows(values["diagnosis"]):
        rows |= cause
    elif not values["delivered"] and not values["cut_off"]:
        rows["Nothing decoded"] = "The signal is too weak, or the two ends' waveforms differ."
        if values["diagnosis"] and (snr := values["diagnosis"]["snr_db"]) > _STRONG_DB:
            rows["Nothing decoded"] = (
                f"The preambles are strong, at {snr:.0f} dB. Either the two ends' waveforms "
                "differ, or interference hits the rest of each burst."
            )
    return rows


def cause_rows(diagnosis: dict[str, Any] | None) -> dict[str, str]:
    """The row that says why packets were lost, if the receiver found out."""
    return {"Cause": diagnosis["advice"]} if diagnosis and diagnosis["cause"] else {}


def _sequence(values: dict[str, Any]) -> str:
    if values["first_sequence"] is None:
        return "none"
    text = f"from {values['first_sequence']}, no gaps"
    if gaps := values["gaps"]:
        spans = [f"{a}" if a == b else f"{a}-{b}" for a, b in gaps[-_GAPS_SHOWN:]]
        listed = ", ".join(["..."] * (len(gaps) > _GAPS_SHOWN) + spans)
        text = f"from {values['first_sequence']}, {values['missing']:,} missing in gaps: {listed}"
    return text + (f"; {values['repeats']:,} repeats or restarts" if values["repeats"] else "")
