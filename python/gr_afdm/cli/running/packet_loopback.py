"""afdm loopback, on the packet radio."""

import os
import time
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import numpy as np

from gr_afdm import checks
from gr_afdm.cli.reports.interference import interference_row
from gr_afdm.cli.reports.output import progress
from gr_afdm.cli.reports.receive import cause_rows
from gr_afdm.endpoints import addresses
from gr_afdm.endpoints.file_output import FileOutput
from gr_afdm.endpoints.packets import WholeFile, read_payloads
from gr_afdm.flowgraphs.packet_loopback import PacketLoopback
from gr_afdm.flowgraphs.runner import run
from gr_afdm.link.schemes import DEFAULT_SCHEME, MAX_PAYLOAD
from gr_afdm.methods import Method, name_of
from gr_afdm.waveform import Waveform


def run_packets(
    waveform: Waveform,
    channel: dict[str, Any],
    source: str | None,
    target: str | None,
    mcs: str = DEFAULT_SCHEME,
    packet_size: int = 500,
    packets: int = 200,
    estimator: Method = "joint",
    equalizer: Method = "lmmse",
    suppress_interference: bool = True,
    redundancy: float | None = None,
    **options: Any,
) -> tuple[dict[str, Any], dict[str, str]]:
    """Send random packets, or a file, and return the report's values and rows.

    Args:
        redundancy: As for `read_payloads`.
        options: `kind` and `papr`, for `transmitter`.
    """
    size = checks.integer("The packet size", packet_size, 1, MAX_PAYLOAD)
    rng = np.random.default_rng(checks.integer("seed", channel["seed"]))
    payloads: Iterable[bytes | None] = (
        rng.bytes(size) for _ in range(checks.integer("packets", packets, 1))
    )
    total: int | None = packets * size
    with ExitStack() as stack:
        if source is not None:
            addresses.split(source, "the input of a loopback", ())
            payloads = reader = stack.enter_context(read_payloads(source, size, redundancy))
            total = reader.size
        output = stack.enter_context(FileOutput(target or os.devnull, redundancy is not None))
        methods = estimator, equalizer
        top = PacketLoopback(
            waveform, payloads, output.add, mcs, *methods, channel, suppress_interference, **options
        )
        advance = stack.enter_context(progress("Bytes", total))
        start = time.perf_counter()
        run(top, lambda: advance(top.tally.bytes))
        seconds = time.perf_counter() - start
    values = top.transmitter.counters() | top.receiver.counters() | top.tally.summary()
    lost = values["sent"] - values["delivered"]
    intact = output.file.digest is not None if output.is_file else top.intact
    values |= {"lost": lost, "intact": intact, "mcs": mcs, "seconds": seconds}
    values |= {"estimator": name_of(estimator), "equalizer": name_of(equalizer)}
    diagnosis = top.receiver.diagnosis()
    profile = channel.get("profile", "rayleigh")
    measured = "" if values["snr_db"] is None else f"; this draw gave {values['snr_db']:.1f} dB"
    scheme = ", ".join(filter(None, (options.get("kind"), mcs)))
    rows = {
        "Link": f"N = {waveform.subcarriers}, {scheme}, packets of {size} bytes",
        "Channel": f"{profile if isinstance(profile, str) else 'fixed paths'}, "
        f"SNR {channel['snr_db']:g} dB{measured}",
        "Packets": f"{values['delivered']:,} of {values['sent']:,} arrived, in {seconds:.2f} s",
    }
    rows |= interference_row(values)
    if output.is_file:
        values["file"] = output.file.summary()
        length = reader.sender.transfer.length if isinstance(reader, WholeFile) else 0
        verdict = "arrived intact" if intact else "DAMAGED past repair, and not written"
        rows["File"] = f"{length:,} bytes, {verdict}"
    elif source is not None:
        verdict = "arrived intact" if intact else f"DAMAGED: {lost:,} packets are missing"
        rows["File"] = f"{values['sent_bytes']:,} bytes, {verdict}"
    return values | {"diagnosis": diagnosis}, rows | cause_rows(diagnosis)
