"""Open the payloads and the samples of both directions of `afdm link`."""

import hashlib
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gr_afdm.cli.running.ends import open_sink, open_source
from gr_afdm.cli.running.radios import is_radio
from gr_afdm.cli.running.rates import Rates
from gr_afdm.endpoints import addresses
from gr_afdm.endpoints.packets import both_ways, names_regular_file
from gr_afdm.endpoints.radios.half_duplex import HalfDuplexHackRf, is_one_hackrf
from gr_afdm.endpoints.radios.tuning import Tuning
from gr_afdm.flowgraphs.two_way import Ends
from gr_afdm.waveform import Waveform

Tunings = dict[str, dict[str, Any]]


def is_stream(name: str) -> bool:
    """Whether a name is a file's or a pipe's."""
    return addresses.kind_of(name) == addresses.FILE


def file_hash(name: str) -> int:
    """32 bits of a regular file's SHA-256, and 0 for any other input."""
    if not names_regular_file(name):
        return 0
    with Path(name).open("rb") as file:
        return int.from_bytes(hashlib.file_digest(file, "sha256").digest()[:4])


def shares_frequency(tx: str, rx: str, tunings: Tunings) -> bool:
    """Whether the two directions cannot be used at once."""
    frequency = tunings["tx"].get("frequency")
    return is_one_hackrf(tx, rx) or (
        frequency is not None and frequency == tunings["rx"].get("frequency")
    )


def open_ends(
    stack: ExitStack,
    names: tuple[str, str, str, str],
    packet_size: int,
    reliable: bool,
    override: str | None,
    waveform: Waveform,
    rates: Rates,
    tunings: Tunings,
) -> Ends:
    """`names` are those of --input, --output, --tx and --rx."""
    source, target, tx, rx = names
    payloads = stack.enter_context(both_ways(source, target, packet_size, lossless=reliable))
    if is_one_hackrf(tx, rx):
        both = Tuning(**tunings["tx"]), Tuning(**tunings["rx"])
        radio = stack.enter_context(HalfDuplexHackRf(tx, rx, *both, waveform, rates.sample_rate))
        assert radio.sample_rate is not None
        return Ends(*payloads, radio, radio.sample_rate, radio, radio.sample_rate)
    # Without --sample-rate, each radio takes the rate that suits it.
    settled = rates.settle(waveform)[1]
    rx_rates, tx_rates = (
        Rates(rates.sample_rate if is_radio(end) else settled, waveform.chip_rate)
        for end in (rx, tx)
    )
    samples, _, rx_rate = open_source(stack, rx, override, waveform, rx_rates, tunings["rx"])
    sink, _, tx_rate = open_sink(stack, tx, override, waveform, tx_rates, tunings["tx"])
    return Ends(*payloads, samples, rx_rate, sink, tx_rate)
