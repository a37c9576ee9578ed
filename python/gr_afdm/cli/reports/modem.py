"""What the transmitter's and the receiver's reports share."""

from typing import TYPE_CHECKING, Any

from gr_afdm.cli.reports.output import si

if TYPE_CHECKING:
    from gr_afdm.flowgraphs.receive import ReceiveChain
    from gr_afdm.flowgraphs.transmit import TransmitChain

Report = tuple[dict[str, Any], dict[str, str]]


def rate_values(chain: "ReceiveChain | TransmitChain") -> dict[str, float]:
    return {"sample_rate": chain.sample_rate, "chip_rate": chain.waveform.chip_rate}


def signal_text(values: dict[str, Any]) -> str:
    if values.get("rate_is_guess"):
        ratio = values["sample_rate"] / values["chip_rate"]
        return f"{values['samples']:,} samples, {ratio:.4g} a chip. Nothing states their rate."
    text = f"{si(values['chip_rate'], 'chip/s')} at {si(values['sample_rate'], 'S/s')}"
    if "samples" not in values:
        return text
    return (
        f"{text}; {values['samples']:,} samples, {values['samples'] / values['sample_rate']:.3f} s"
    )


def nonzero_counts(counters: dict[str, int], *names: str) -> list[str]:
    return [f"{name.replace('_', ' ')} {counters[name]:,}" for name in names if counters[name]]
