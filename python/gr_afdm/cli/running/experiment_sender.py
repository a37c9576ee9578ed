"""What `afdm tx` adds for an experiment: test packets, and fading."""

import logging
import math
import secrets
from collections.abc import Iterator
from typing import Any

from gr_afdm.blocks.adapters.sample_map import SampleMap
from gr_afdm.channel.profiles import seeded_rays
from gr_afdm.endpoints import addresses
from gr_afdm.endpoints.payloads import PayloadReader
from gr_afdm.experiment.fading import Fader, fading_text, rays_in
from gr_afdm.experiment.packets import Run, checked_run, run_payloads
from gr_afdm.flowgraphs.transmit import TransmitChain
from gr_afdm.link.format.shaping import burst_chips

log = logging.getLogger("gr_afdm")


class _KnownPackets(PayloadReader):
    def __init__(self, run: Run) -> None:
        self.run, self.size = run, run.packets * run.size or None

    def __iter__(self) -> Iterator[bytes | None]:
        yield from run_payloads(self.run)


class ExperimentSender:
    """Checks the options at once, before any output is opened.

    Args:
        count: How many test packets to send: 0 for no end, None for ordinary payloads.
        fading: The arguments of `seeded_rays`; empty for no fading.
        target: The output's name.
    """

    def __init__(self, count: int | None, size: int, fading: dict[str, Any], target: str) -> None:
        self._fading, self._rays = fading, seeded_rays(**fading) if fading else None
        self._fader: Fader | None = None
        self.packets: _KnownPackets | None = None
        if count is None:
            return
        # A recording is the same every time. Elsewhere a random number tells the runs apart.
        number = 0 if addresses.kind_of(target) == addresses.FILE else secrets.randbits(16)
        run = checked_run(size, count)._replace(number=number, fading=fading_text(fading))
        if fading and (size < run.least_size or rays_in(run.fading) is None):
            log.warning(
                "Packets of %d bytes have no room to state this fading. "
                "For an NMSE, give afdm measure the same channel options.",
                size,
            )
            run = run._replace(fading=b"")
        self.packets = _KnownPackets(run)

    def stages(self, sample_rate: float) -> list[Any]:
        """The blocks, one or none, that follow the transmitter."""
        if self._rays is None:
            return []
        self._fader = Fader(self._rays, sample_rate)
        return [SampleMap(self._fader)]

    def attach(self, chain: TransmitChain) -> None:
        """Have the packets state the time from one burst to the next. Call it before the start."""
        if self.packets is not None:
            run, rate = self.packets.run, chain.sample_rate
            header, w = chain.transmitter.frame(bytes(run.size), 0, None).header, chain.waveform
            samples = math.ceil(round(burst_chips(w, header) * rate / w.chip_rate, 6))
            self.packets.run = run._replace(period=(samples + chain.padding) / rate)

    def add_to_report(self, values: dict[str, Any], rows: dict[str, str]) -> None:
        if self._fader is not None:
            gain, limited = self._fader.gain_db, self._fader.limited
            values |= {"fading": self._fading, "fading_gain_db": gain, "limited": limited}
            rows["Fading"] = f"{-gain:.1f} dB weaker on average, to leave room for its peaks"
            rows["Fading"] += f"; {limited:,} samples were limited" if limited else ""
