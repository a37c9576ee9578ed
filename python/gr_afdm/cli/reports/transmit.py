"""The transmitter's live line and final report."""

from typing import TYPE_CHECKING

from gr_afdm.cli.reports.modem import Report, nonzero_counts, rate_values, signal_text
from gr_afdm.cli.reports.output import si

if TYPE_CHECKING:
    from gr_afdm.flowgraphs.transmit import TransmitChain

_TROUBLES = {
    "refused": "messages that were empty, too long or malformed",
    "dropped": "payloads that came faster than the link sends",
    "underflows": "times the radio ran out of samples within a burst. Try a lower sample rate.",
}


def transmit_line(chain: "TransmitChain") -> str:
    counters, size = chain.counters(), chain.payloads.size
    parts = [f"sent {counters['sent']:,}", si(counters["sent_bytes"], "B")]
    parts += [f"{counters['sent_bytes'] / size:.0%}"] if size else []
    troubles = (name for name in _TROUBLES if name in counters)
    return "  ".join(parts + nonzero_counts(counters, *troubles))


def transmit_report(chain: "TransmitChain") -> Report:
    values = chain.counters() | {"mcs": chain.mcs} | rate_values(chain)
    rows = {"Sent": f"{values['sent']:,} packets, {values['sent_bytes']:,} bytes, {chain.mcs}"}
    rows["Signal"] = signal_text(values)
    for name, text in _TROUBLES.items():
        if values.get(name):
            rows[name.replace("_", " ").capitalize()] = f"{values[name]:,} {text}"
    return values, rows
