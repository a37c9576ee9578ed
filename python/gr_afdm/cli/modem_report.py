"""What tx, rx and link say, while they run and at their end."""

from typing import TYPE_CHECKING, Any

from gr_afdm.cli.report import si

if TYPE_CHECKING:
    from gr_afdm.flowgraphs.receive import ReceiveChain
    from gr_afdm.flowgraphs.transmit import TransmitChain

Report = tuple[dict[str, Any], dict[str, str]]

_GAPS_SHOWN = 8
_CLIPPING = 1e-4  # of the samples: rarer peaks cost nothing


def transmit_line(chain: "TransmitChain") -> str:
    counters, size = chain.counters(), chain.payloads.size
    parts = [f"sent {counters['sent']:,}", si(counters["sent_bytes"], "B")]
    parts += [f"{counters['sent_bytes'] / size:.0%}"] if size else []
    return "  ".join(parts + _troubles(counters, "dropped", "refused"))


def receive_line(chain: "ReceiveChain") -> str:
    counters, last = chain.counters(), chain.tally.last
    parts = [f"{chain.samples / chain.sample_rate:.1f} s", f"received {counters['delivered']:,}"]
    parts.append(si(counters["bytes"], "B"))
    if last is not None:
        parts.append(f"SNR {last.snr_db():.1f} dB  offset {last.arrival.carrier_offset:+.0f} Hz")
    troubles = _troubles(counters, "overflows", "clipped", "missing", "bad_crc", "bad_header")
    return "  ".join(parts + troubles)


def transmit_report(chain: "TransmitChain") -> Report:
    values = chain.counters() | {"mcs": chain.mcs} | _rates(chain)
    rows = {"Sent": f"{values['sent']:,} packets, {values['sent_bytes']:,} bytes, {chain.mcs}"}
    rows["Signal"] = _signal(values)
    if values["refused"]:
        rows["Refused"] = f"{values['refused']:,} messages that were empty, too long or malformed"
    if values["dropped"]:
        rows["Dropped"] = f"{values['dropped']:,} payloads that came faster than the link sends"
    return values, rows


def receive_report(chain: "ReceiveChain") -> Report:
    values = chain.summary() | _rates(chain)
    snr = "" if values["snr_db"] is None else f", SNR {values['snr_db']:.1f} dB"
    rows = {
        "Received": f"{values['delivered']:,} packets, {values['bytes']:,} bytes{snr}",
        "Bursts": f"{values['detected']:,} detected: {values['bad_header']:,} bad header, "
        f"{values['bad_crc']:,} bad CRC, {values['rescued']:,} rescued by a retry",
        "Sequence": _sequence(values),
        "Signal": _signal(values),
    }
    return values, rows | _advice(values)


def _advice(values: dict[str, Any]) -> dict[str, str]:
    slow = "Lower the sample rate, or close other programs."
    notes = {
        "cut_off": ("Cut off", "burst(s) that the end of the input interrupted"),
        "non_finite": ("Not finite", "NaN or infinite samples, taken as silence"),
        "clipped": ("Clipping", "samples at full scale. Lower the gain, or add attenuation."),
        "overflows": ("Overflows", f"times the radio dropped samples. {slow}"),
        "retries_shed": ("Behind", f"retries skipped to keep up. {slow}"),
        "output_dropped": ("Not taken", "payloads that the output's peer was not there to take"),
    }
    least = {"clipped": _CLIPPING * values["samples"]}
    rows = {
        label: f"{values[key]:,} {text}"
        for key, (label, text) in notes.items()
        if values[key] > least.get(key, 0)
    }
    if not values["detected"]:
        rows["Nothing found"] = "Check the format, the sample and chip rates, and the frequency."
    elif not values["delivered"] and not values["cut_off"]:
        rows["Nothing decoded"] = "The signal is too weak, or the two ends' waveforms differ."
    return rows


def _sequence(values: dict[str, Any]) -> str:
    if values["first_sequence"] is None:
        return "none"
    text = f"from {values['first_sequence']}, no gaps"
    if gaps := values["gaps"]:
        spans = [f"{a}" if a == b else f"{a}-{b}" for a, b in gaps[-_GAPS_SHOWN:]]
        listed = ", ".join(["..."] * (len(gaps) > _GAPS_SHOWN) + spans)
        text = f"from {values['first_sequence']}, {values['missing']:,} missing in gaps: {listed}"
    return text + (f"; {values['repeats']:,} repeats or restarts" if values["repeats"] else "")


def _rates(chain: "ReceiveChain | TransmitChain") -> dict[str, float]:
    return {"sample_rate": chain.sample_rate, "chip_rate": chain.waveform.chip_rate}


def _signal(values: dict[str, Any]) -> str:
    text = f"{si(values['chip_rate'], 'chip/s')} at {si(values['sample_rate'], 'S/s')}"
    if "samples" not in values:
        return text
    return (
        f"{text}; {values['samples']:,} samples, {values['samples'] / values['sample_rate']:.3f} s"
    )


def _troubles(counters: dict[str, int], *names: str) -> list[str]:
    return [f"{name.replace('_', ' ')} {counters[name]:,}" for name in names if counters[name]]
