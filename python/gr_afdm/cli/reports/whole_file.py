"""What tx and rx say about a whole file, and about a plain stream that is not whole."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from gr_afdm.cli.reports.modem import Report
from gr_afdm.cli.reports.output import si

if TYPE_CHECKING:
    from gr_afdm.endpoints.file_output import FileOutput
    from gr_afdm.endpoints.payloads import PayloadReader
    from gr_afdm.link.whole_file.receiver import FileReceiver


def sent_file_report(payloads: "PayloadReader") -> Report:
    """Empty for a plain stream."""
    from gr_afdm.endpoints.packets import WholeFile

    if not isinstance(payloads, WholeFile):
        return {}, {}
    sender = payloads.sender
    values = {
        "length": sender.transfer.length,
        "sha256": sender.digest.hex(),
        "packets": sender.packets,
        "repair_packets": sender.repair_packets,
    }
    text = (
        f"{sender.transfer.length:,} bytes in {sender.packets:,} packets, "
        f"{sender.repair_packets:,} of them for repair"
    )
    return {"file": values}, {"File": text, "SHA-256": sender.digest.hex()}


def file_progress(file: "FileReceiver") -> str:
    """For the live line."""
    if (best := file.best) is None:
        return "waiting for a file"
    return f"file {100 * best.kept // best.needed}% of {si(best.transfer.length, 'B')}"


def received_file_report(file: "FileReceiver") -> Report:
    """After `finish`."""
    best, values = file.best, file.summary()
    digest = values["sha256"]
    if best is None:
        return {"file": values}, {"File": "none"}
    if not digest:
        return {"file": values}, {"File": f"not written: {best.kept:,} of {best.needed:,} packets"}
    rows = {"File": f"whole, {best.transfer.length:,} bytes", "SHA-256": str(digest)}
    return {"file": values}, rows


def file_warning(output: "FileOutput") -> str | None:
    """None if the file was written, and nothing else that was sent has been left out."""
    file = output.file
    if file.digest is not None:
        if output.whole_file:
            return None
        if output.plain_bytes:
            return (
                f"The output starts with {output.plain_bytes:,} bytes of other packets, which came "
                "before the file. Give --whole-file, or write to a regular file."
            )
        if file.others:
            return "Several files arrived, and only the first is written. Receive one at a time."
        if output.plain_packets > output.file_packets:
            return f"The file is written, but not {file.ignored:,} packets of a plain stream."
        return None
    if (best := file.best) is None:
        other = f" {file.ignored:,} other packet(s) were ignored. {file.why_ignored}"
        return (
            f"No packet of a whole file arrived. {_unchanged(output)}.{other * bool(file.ignored)}"
        )
    if best.complete:
        return f"The file arrived, but its hash is wrong. {_unchanged(output)}. Send it again."
    missing = best.needed - best.kept
    return (
        f"The file is incomplete: {missing:,} of the {best.needed:,} packets that it needs are "
        f"missing ({missing / best.needed:.1%}, {missing * best.transfer.share_bytes:,} bytes). "
        f"{_unchanged(output)}. Send it again with more --redundancy, or a more robust --mcs."
    )


def stream_warning(
    output: "FileOutput", values: dict[str, Any], steps_back: int, lost_tail: bool
) -> str | None:
    """None if a plain stream is all there, as far as a receiver can tell."""
    if not values["delivered"]:
        return f"No packet arrived. {_unchanged(output)}."
    if output.file.complete:
        return "A whole file arrived beside the plain stream. For the file, give --whole-file."
    if values["missing"]:
        problem = f"has gaps: {values['missing']:,} packet(s) are missing"
    elif steps_back:
        problem = f"has {steps_back:,} packet(s) that are repeated or out of order"
    elif lost_tail:
        problem = "lacks its last packet(s)"
    else:
        return None
    return f"The output {problem}. With afdm tx --whole-file, lost packets are made up for."


def _unchanged(output: "FileOutput") -> str:
    if output.plain_bytes:
        return f"The output has only {output.plain_bytes:,} bytes of other packets"
    if output.name == "-" or not Path(output.name).is_file():
        return "Nothing was written"
    return f"{output.name} is left as it was"
