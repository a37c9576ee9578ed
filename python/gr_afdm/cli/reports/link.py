"""The live line and the final report of `afdm link`."""

from typing import TYPE_CHECKING, Any

from gr_afdm.cli.reports.modem import Report, nonzero_counts
from gr_afdm.cli.reports.output import si
from gr_afdm.cli.reports.receive import receive_line, receive_report
from gr_afdm.cli.reports.transmit import transmit_line, transmit_report
from gr_afdm.mac.station import goodput

if TYPE_CHECKING:
    from gr_afdm.flowgraphs.two_way import PlainStation, ReliableStation

_TROUBLES = {
    "given_up": ("Given up", "datagrams that the other end did not confirm in time"),
    "dropped": ("Dropped", "payloads that came faster than the link sends"),
    "refused": ("Refused", "messages that were empty, too long or malformed"),
    "output_dropped": ("Not taken", "payloads that the output would not take"),
    "restarts": ("Restarts", "times that the other end began again, or another took its place"),
    "own": ("Own frames", "heard and ignored"),
    "foreign": ("Other links", "frames heard and ignored"),
    "garbage": ("Garbage", "bursts whose CRC held, but that were not link frames"),
    "underflows": ("Underflows", "times the radio ran out of samples. Try a lower sample rate."),
}


class LinkStatus:
    """Follows a station, for its live line, its taps and its report."""

    def __init__(self, station: "ReliableStation") -> None:
        self._station, self._start = station, station.now

    def counters(self) -> dict[str, Any]:
        """The link layer's, with its input's and output's."""
        station = self._station
        payloads, output = station.ends[:2]
        lost = {"dropped": payloads.dropped, "refused": payloads.refused}
        return station.end.counters(station.now) | lost | {"output_dropped": output.dropped}

    def line(self) -> str:
        values, layer = self.counters(), self._station.end.layer
        parts = [values["mcs"] if values["connected"] else "calling the other end"]
        for verb, total, way, ended in (
            ("sent", "confirmed_bytes", "tx", layer.input_ended and layer.all_confirmed),
            ("received", "delivered_bytes", "rx", layer.peer_input_ended),
        ):
            pace = (
                "(all)" if ended else f"at {si(round(values[f'{way}_goodput_bps'], -3), 'bit/s')}"
            )
            parts.append(f"{verb} {si(values[total], 'B')} {pace}")
        if values["round_trip_s"] is not None:
            parts.append(f"round trip {1e3 * values['round_trip_s']:.0f} ms")
        return "  ".join(parts + nonzero_counts(values, "retries", "given_up", "dropped"))

    def report(self) -> Report:
        """`link` counts payloads and frames. `tx` and `rx` count samples and bursts."""
        station, link = self._station, self.counters()
        link |= goodput(station.now - self._start, link["confirmed_bytes"], link["delivered_bytes"])
        received, receiver_rows = receive_report(station.receiver)
        rows = {
            label: f"{link[name]:,} payloads, {link[f'{name}_bytes']:,} bytes, "
            f"{si(round(link[f'{way}_goodput_bps']), 'bit/s')} on average"
            for label, name, way in (("Sent", "confirmed", "tx"), ("Received", "delivered", "rx"))
        }
        rows["Frames"] = f"{link['frames']:,} sent, {link['retries']:,} retries, last {link['mcs']}"
        trip = link["round_trip_s"]
        rows["Round trip"] = "The other end never answered." if trip is None else si(trip, "s")
        sent = station.sink_counters() | {"sent": link["frames"]}
        for name, (label, text) in _TROUBLES.items():
            if count := (sent | link).get(name):
                rows[label] = f"{count:,} {text}"
        others = {k: v for k, v in receiver_rows.items() if k not in ("Received", "Sequence")}
        return {"link": link, "tx": sent, "rx": received}, rows | others

    def incomplete(self, output_is_stream: bool) -> str | None:
        """Why a file or a pipe did not cross whole, if one did not."""
        layer, reasons = self._station.end.layer, []
        if self._station.ends.payloads.can_wait and not layer.all_confirmed:
            reasons.append("The other end has not confirmed all of the input.")
        if output_is_stream and not layer.all_delivered:
            reasons.append("The output lacks some of what the other end had to send.")
        return " ".join(reasons) or None


def plain_line(station: "PlainStation") -> str:
    """The live line of a link with no link layer."""
    return f"{transmit_line(station.sender)} | {receive_line(station.receiver)}"


def plain_report(station: "PlainStation") -> Report:
    sent, sent_rows = transmit_report(station.sender)
    received, received_rows = receive_report(station.receiver)
    del sent_rows["Signal"]
    return {"tx": sent, "rx": received}, sent_rows | received_rows
