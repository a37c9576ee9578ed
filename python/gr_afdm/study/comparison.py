"""AFDM, OFDM, OTFS and OCDM: the real modems, with the same packets through the same channels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gr_afdm.channel.measured import MeasuredChannel
from gr_afdm.channel.profiles import check_profile, draw_rays, largest_shift
from gr_afdm.link.design import design
from gr_afdm.link.format.burst import Header
from gr_afdm.link.format.layouts import symbol_layout
from gr_afdm.link.format.peaks import Papr
from gr_afdm.link.format.shaping import burst_chips
from gr_afdm.link.transmitter import transmit
from gr_afdm.study.output.figure import Curve, Figure, Panel
from gr_afdm.study.sweeps.effort import Effort
from gr_afdm.study.sweeps.packets import PacketTrial
from gr_afdm.study.sweeps.results import AXES, Result, curve
from gr_afdm.waveform import Waveform

ONE_TAP = "OFDM, one tap"
LINKS = {
    "AFDM": ("afdm", None),
    "OTFS": ("otfs", None),
    "OCDM": ("ocdm", None),
    "OFDM, ICI equalizer": ("ofdm", None),
    ONE_TAP: ("ofdm", "one-tap"),
}
"""Each link's waveform and equalizer."""

_DOPPLERS = (500, 2000, 3000, 6000, 12000, 24000)  # in hertz, at 1 Mchip/s
_SNR_DOPPLERS = (2000, 12000)  # At these the SNR is swept too.
_SNR_STEP, _SNR_SPAN = 2, 16  # dB. A link's curve ends sooner, once it loses nothing.
_CARRIER_OFFSET, _CLOCK_PPM = 0.05, 40.0  # The first is a share of the chip rate.
_QUICK_PACKETS, _STOCK_PACKETS = 6, 100
_TARGET_LOSS = 0.1


class Load(NamedTuple):
    """A packet, and the SNRs that suit it. They are of its mean power."""

    figure: str
    mcs: str
    packet_size: int
    least_snr_db: float
    snr_db: float  # while the Doppler varies


LOADS = {
    "convolutional": (
        Load("qpsk", "qpsk-1/2", 500, 0, 6),
        Load("16qam", "16qam-3/4", 1500, 10, 16),
    ),
    "ldpc": (
        Load("qpsk", "ldpc-qpsk-1/2", 500, 0, 4),
        Load("16qam", "ldpc-16qam-3/4", 1500, 10, 16),
    ),
}

_Curves = dict[str, list[Result]]


class Comparison:
    """One race. Its arguments are checked at once.

    Args:
        channel: A profile's name, or a measured channel's folder. That keeps its own chip rate and
            its own Doppler shifts.
        packets: The most that a point sends.
        peak_power, backoff_db, papr: As for `PacketTrial`.
    """

    def __init__(
        self,
        channel: str,
        packets: int,
        peak_power: bool = False,
        backoff_db: float | None = None,
        papr: Papr = None,
    ) -> None:
        self.channel, self._packets = check_profile(channel), packets
        self._power: dict[str, Any] = {
            "peak_power": peak_power,
            "backoff_db": backoff_db,
            "papr": papr,
        }
        self._dopplers: Sequence[float] = _DOPPLERS
        self._snr_dopplers: Sequence[float] = _SNR_DOPPLERS
        self._chip_rate = 1e6
        if isinstance(self.channel, MeasuredChannel):
            self._chip_rate = 1 / self.channel.chip
            self._dopplers, self._snr_dopplers = (), (largest_shift(self.channel),)
        self._waveforms = {
            doppler: design(self._chip_rate, _delay_spread(self.channel), doppler)
            for doppler in (*self._dopplers, *self._snr_dopplers)
        }
        for doppler in self._waveforms:
            self._trials(LOADS["ldpc"][0], doppler, 0)

    def run(
        self, effort: Effort, codes: Sequence[str]
    ) -> tuple[list[Figure], list[dict[str, Any]]]:
        """Race the links with each of some keys of `LOADS`.

        Returns:
            The figures, each with a row for each code; and the SNR that each link needs.
        """
        loads = [load for code in codes for load in LOADS[code]]
        panels: dict[str, list[Panel]] = {}
        needs: list[dict[str, Any]] = []
        for done, load in enumerate(loads):
            here, stages = _stage(effort, done, len(loads)), len(self._snr_dopplers) + 1
            loss, raw = (panels.setdefault(f"{y}-{load.figure}", []) for y in ("loss", "raw-ber"))
            for step, doppler in enumerate(self._snr_dopplers):
                curves = self._against_snr(_stage(here, step, stages), load, doppler)
                title = f"{load.mcs}, Doppler to ±{doppler:.5g} Hz"
                loss.append(self._panel(curves, "snr_db", "loss", title))
                raw.append(self._panel(curves, "snr_db", "raw_ber", title))
                where = {"mcs": load.mcs, "doppler_hz": doppler}
                needs += [where | _needed_snr(each) for each in loss[-1].curves]
            if self._dopplers and not effort.quick:
                snr_db = load.snr_db + self._peak_db(load)
                curves = self._against_doppler(_stage(here, stages - 1, stages), load, snr_db)
                title = f"{load.mcs}, SNR {snr_db:g} dB"
                loss.append(self._panel(curves, "doppler_hz", "loss", title))
        power = "peak" if self._power["peak_power"] else "mean"
        title = (
            f"Equal airtime and {power} power: {self.channel}, {self._chip_rate / 1e6:g} Mchip/s"
        )
        return [Figure(name, title, own, len(codes)) for name, own in panels.items()], needs

    def _against_snr(self, effort: Effort, load: Load, doppler: float) -> _Curves:
        first = load.least_snr_db + self._peak_db(load)
        snrs = first + np.arange(0, _SNR_SPAN + 1, _SNR_STEP * (2 if effort.quick else 1))
        curves: _Curves = {}
        for step, snr_db in enumerate(snrs.tolist()):
            trials = self._trials(load, doppler, snr_db)
            losing = {
                link: [trials[link]] for link in trials if not step or curves[link][-1].errors
            }
            if not losing:
                break
            for link, results in self._measure(_stage(effort, step, len(snrs)), losing).items():
                curves.setdefault(link, []).extend(results)
        return curves

    def _against_doppler(self, effort: Effort, load: Load, snr_db: float) -> _Curves:
        points = [self._trials(load, doppler, snr_db) for doppler in self._dopplers]
        trials = {link: [point[link] for point in points if link in point] for link in LINKS}
        return self._measure(effort, {link: own for link, own in trials.items() if own})

    def _trials(self, load: Load, doppler: float, snr_db: float) -> dict[str, PacketTrial]:
        """The one-tap receiver runs only where OFDM's symbols are short enough for it."""
        w = self._waveforms[doppler]
        shared = PacketTrial(
            w,
            snr_db,
            channel=self.channel,
            doppler=doppler,
            mcs=load.mcs,
            packet_size=load.packet_size,
            carrier_offset=_CARRIER_OFFSET * self._chip_rate,
            clock_ppm=_CLOCK_PPM,
            **self._power,
        )
        return {
            link: replace(shared, kind=kind, equalizer=equalizer)
            for link, (kind, equalizer) in LINKS.items()
            if link != ONE_TAP or symbol_layout(w, kind).pilot_bins is not None
        }

    def _measure(self, effort: Effort, trials: dict[str, list[PacketTrial]]) -> _Curves:
        """A point that loses most of its packets is soon known well enough."""
        most = min(_QUICK_PACKETS, self._packets) if effort.quick else self._packets
        return effort.measure(trials, math.ceil(most / 3), most if effort.quick else 1, most)

    def _peak_db(self, load: Load) -> float:
        """About how far the SNR of the axis lies above that of the mean power."""
        if not self._power["peak_power"]:
            return 0
        if self._power["backoff_db"] is not None:
            return max(round(self._power["backoff_db"]), 0)
        w, papr = Waveform.preset("sdr"), self._power["papr"]
        powers = abs(transmit(w, bytes(load.packet_size), load.mcs, papr=papr)) ** 2
        return round(10 * math.log10(powers.max() / powers.mean()))

    def _panel(self, curves: _Curves, x: str, measure: str, title: str) -> Panel:
        drawn = []
        for link, results in curves.items():
            if shown := [result for result in results if measure in result.measures]:
                role = {"AFDM": "ours", ONE_TAP: "baseline"}.get(link, "")
                notes = [self._note(result.settings) for result in shown]
                drawn.append(curve(link, shown, x, measure, role)._replace(notes=notes))
        peak = x == "snr_db" and self._power["peak_power"]
        x_label = "Peak power over the noise (dB)" if peak else AXES[x]
        return Panel(x_label, AXES[measure], drawn, title, log_y=True, log_x=x == "doppler_hz")

    def _note(self, settings: dict[str, Any]) -> str:
        """A point's airtime, and how its waveform was sized."""
        w, kind = self._waveforms[settings["doppler_hz"]], settings["link"].lower()
        header = Header(settings["packet_size"], settings["mcs"], 0, kind)
        airtime, bins = burst_chips(w, header) / w.chip_rate, header.layout(w).data_length
        window = f"N {w.subcarriers}; max_delay {w.max_delay}; max_doppler {w.max_doppler}"
        return f"{airtime * 1e3:.2f} ms; {window}; {bins} data bins a symbol"


def stock_figure(effort: Effort, channel: Any, stock: Callable[..., PacketTrial]) -> Figure:
    """GNU Radio's own OFDM link, in the slow fading where it works.

    Args:
        stock: Makes a trial of that link, from a PacketTrial's fields.
    """
    waveform, snrs = Waveform.preset("sdr"), range(10, 41, 30 if effort.quick else 10)
    links = {
        f"Doppler to ±{doppler} Hz": [
            stock(waveform, snr, channel=channel, doppler=doppler, mcs="qpsk-1/2") for snr in snrs
        ]
        for doppler in (0, 20, 100, 2000)
    }
    most = _QUICK_PACKETS if effort.quick else _STOCK_PACKETS
    # One worker: GNU Radio can fail to map a buffer while another thread takes memory.
    results = effort._replace(workers=1).measure(links, most // 3, 1, most)
    curves = [curve(label, points, "snr_db", "loss") for label, points in results.items()]
    panel = Panel(AXES["snr_db"], AXES["loss"], curves, "500 B, BPSK, no FEC", log_y=True)
    return Figure("stock-ofdm", f"Stock OFDM: {channel}", [panel])


def _delay_spread(channel: str | MeasuredChannel) -> float:
    """In seconds, from the first path to the last that is within 20 dB, in all but a few draws."""
    rng, spreads = np.random.default_rng(0), []
    for _ in range(100):
        rays = draw_rays(channel, rng)
        spreads.append(np.ptp(rays.delay[abs(rays.gain) >= 0.1 * abs(rays.gain).max()]))
    return float(np.quantile(spreads, 0.95))


def _needed_snr(loss: Curve) -> dict[str, Any]:
    """Where the loss, and each end of its interval, first falls to the target.

    A value is None if it lies outside the sweep. So is the SNR itself if no point had enough
    packets to show a loss below the target.
    """
    row: dict[str, Any] = {"link": loss.label, "loss": _TARGET_LOSS}
    for name, values in (("snr_db", loss.y), ("low", loss.low), ("high", loss.high)):
        level = np.log(np.maximum(values, 0.5 / np.array(loss.draws)) / _TARGET_LOSS)
        row[name] = None
        if after := int(np.argmax(level <= 0)):
            pair = [after, after - 1]
            row[name] = round(float(np.interp(0, level[pair], np.take(loss.x, pair))), 2)
    return row if row["high"] is not None else row | {"snr_db": None, "low": None}


def _stage(effort: Effort, done: int, stages: int) -> Effort:
    return effort._replace(progress=lambda share: effort.progress((done + share) / stages))
