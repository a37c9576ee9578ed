"""The packet radio as a trial: one burst through one channel for each draw."""

import copy
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gr_afdm import checks
from gr_afdm.channel.continuous import ContinuousChannel
from gr_afdm.channel.fading import noise_variance
from gr_afdm.channel.impairments import Stage, amplifier
from gr_afdm.channel.profiles import DOPPLER, Rays, check_profile, draw_rays, largest_shift
from gr_afdm.channel.simulator import Simulator
from gr_afdm.dsp.qam import decide_bits
from gr_afdm.link.format.burst import build
from gr_afdm.link.format.layouts import check_layout
from gr_afdm.link.format.peaks import Papr
from gr_afdm.link.format.shaping import POWER
from gr_afdm.link.receiver import RETRIES, Receiver
from gr_afdm.link.reception import Reception
from gr_afdm.link.schemes import DEFAULT_SCHEME, MAX_PAYLOAD, modulation_of
from gr_afdm.link.transmitter import Frame, transmit
from gr_afdm.methods import EQUALIZERS, ESTIMATORS, Method, resolve
from gr_afdm.study.sweeps.channels import profile_settings
from gr_afdm.study.sweeps.waveforms import equalizer_used
from gr_afdm.waveform import Waveform, check_waveform

FAULTS = ("interferers", "phase_noise", "iq_imbalance")
_GAP = 1500  # samples of silence after a burst; up to twice as many come before it


class Draw(NamedTuple):
    """What chance decides for one packet. It is the same whichever link sends the packet."""

    payload: bytes
    rays: Rays
    carrier_offset: float
    clock_ppm: float
    gap: int


@dataclass(frozen=True)
class PacketTrial:
    """One point of a packet-loss sweep. The receiver is that of `afdm rx`, and is told nothing.

    Args:
        snr_db: A burst's mean power over the noise in a band one chip rate wide.
        channel: A profile of `afdm channel`, or a folder that `afdm measure` wrote. It is drawn
            anew for each packet.
        doppler: The largest shift, in hertz: by default 2000, or that of the channel's standard.
        paths: How many the "rayleigh" profile has.
        packet_size: In bytes.
        carrier_offset: Each packet's is uniform within ± this many hertz.
        clock_ppm: Likewise, for the sample clock.
        retries: Passes with the decoder's soft output fed back, for a packet whose CRC fails.
        estimator: As for `Receiver`; None for its default.
        equalizer: Likewise.
        fading: Further arguments of `draw_rays`, such as `max_delay`. A `profile` of fixed paths
            here takes the place of `channel`.
        backoff_db: Send through an amplifier that saturates this far above a burst's mean power.
            The SNR is that of its output.
        kind: "afdm", "ofdm", "otfs" or "ocdm", and
        papr: the limiter: both as for `transmit`.
        peak_power: `snr_db` is that of the amplifier's saturation, or else of a burst's peak.
        faults: `interferers`, `phase_noise` and `iq_imbalance`, as for `continuous_channel`.
    """

    waveform: Waveform
    snr_db: float
    _: KW_ONLY
    channel: Any = "rayleigh"
    doppler: float = DOPPLER
    paths: int = 5
    mcs: str = DEFAULT_SCHEME
    packet_size: int = 500
    carrier_offset: float = 0.0
    clock_ppm: float = 0.0
    retries: int = RETRIES
    estimator: Method | None = None
    equalizer: Method | None = None
    suppress_interference: bool = True
    fading: Mapping[str, Any] = field(default_factory=dict, hash=False)
    backoff_db: float | None = None
    kind: str | None = None
    papr: Papr = None
    peak_power: bool = False
    faults: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        rate = check_waveform(self.waveform).chip_rate
        checks.number("snr_db", self.snr_db, -100, 300)
        object.__setattr__(self, "channel", check_profile(self.channel))
        object.__setattr__(self, "doppler", largest_shift(self.channel, self.doppler))
        checks.number("doppler", self.doppler, 0, rate / 4)
        checks.number("carrier_offset", self.carrier_offset, 0, rate / 2)
        checks.number("clock_ppm", self.clock_ppm, 0, 1e4)
        checks.integer("packet_size", self.packet_size, 1, MAX_PAYLOAD)
        checks.integer("retries", self.retries, 0, 100)
        frame = Frame(b"0", self.mcs, kind=self.kind, papr=self.papr)
        check_layout(self.waveform, frame.header.waveform)
        object.__setattr__(self, "papr", frame.papr)
        if self.equalizer is not None:
            object.__setattr__(self, "equalizer", equalizer_used(self.kind, self.equalizer))
        for kind, method in self._methods().items():
            resolve(kind, ESTIMATORS if kind == "estimator" else EQUALIZERS, method, {})
        self._rays(np.random.default_rng(0))
        if self.backoff_db is not None:
            amplifier(self.backoff_db, POWER)
        for name in self.faults:
            checks.choice("fault", name, FAULTS)

    @property
    def batch(self) -> int:
        """Fewer draws at once for long packets."""
        return 25 if self.packet_size <= 2000 else 5

    def settings(self) -> dict[str, Any]:
        """The fields that bear on this trial's results."""
        values = {
            "metric": "loss",
            "link": (self.kind or "afdm").upper(),
            "snr_db": float(self.snr_db),
            **profile_settings(self.channel, self.doppler, self.paths, self.fading),
            "mcs": self.mcs,
            "packet_size": self.packet_size,
            "carrier_offset_hz": float(self.carrier_offset),
            "clock_ppm": float(self.clock_ppm),
            "retries": self.retries,
        }
        values |= self._methods()
        if not self.suppress_interference:
            values["suppress_interference"] = False
        optional = {
            "backoff_db": None if self.backoff_db is None else float(self.backoff_db),
            "burst_format": 2 if self.kind else None,
            "papr": self.papr,
            "snr_of": "peak" if self.peak_power else None,
        }
        values |= {name: value for name, value in optional.items() if value is not None}
        return values | dict(self.faults) | asdict(self.waveform)

    def run(self, rng: np.random.Generator, draws: int) -> dict[str, np.ndarray]:
        """Send `draws` packets. One is lost unless its very bytes come out."""
        measures = self._exchange([self._draw(rng) for _ in range(draws)], rng)
        return measures | {"errors": measures["loss"]}

    def _exchange(self, draws: list[Draw], rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Send the packets, and return each one's "loss". Other links put theirs in its place."""
        options = self._methods()
        options.update(retries=self.retries, suppress_interference=self.suppress_interference)
        receiver = Receiver(self.waveform, workers=1, **options)
        faults, receptions = self._faults(rng), []
        for sequence, draw in enumerate(draws):
            burst = transmit(
                self.waveform, draw.payload, self.mcs, sequence, kind=self.kind, papr=self.papr
            )
            receptions += receiver.push(faults(self._through(burst, draw, rng)))
        lost, (wrong, energy) = np.ones(len(draws)), np.full((2, len(draws)), np.nan)
        for reception in receptions + receiver.flush():
            if (i := reception.arrival.header.sequence) < len(draws):
                lost[i] *= reception.payload != draws[i].payload
                wrong[i] = self._raw_ber(reception, draws[i].payload)
                energy[i] = np.linalg.norm(reception.symbols) ** 2
        return {"loss": lost, "raw_ber": wrong, "_symbol_energy": energy}

    def _raw_ber(self, reception: Reception, payload: bytes) -> float:
        """That of the first pass's decisions on the payload; NaN if the burst was misread."""
        header, heard = reception.arrival.header, reception.first_pass.symbols
        sent = build(self.waveform, payload, self.mcs, header.sequence, self.kind)
        if heard.shape != sent.shape:
            return math.nan
        cells = np.array([heard, sent]).reshape(2, -1)[:, header.known_cells(self.waveform) :]
        return float(np.not_equal(*decide_bits(cells, modulation_of(self.mcs))).mean())

    def _faults(self, rng: np.random.Generator) -> Stage:
        """The interferers and the receiving radio's faults, which go on between packets."""
        if not self.faults:
            return lambda samples: samples
        # A copy leaves the noise as it is without the faults.
        rate, seed = 2 * self.waveform.chip_rate, int(copy.deepcopy(rng).integers(1 << 62))
        stages = Simulator(rate, "awgn", math.inf, signal_power=POWER, seed=seed, **self.faults)
        return lambda samples: stages.push(samples)[0]

    def _through(
        self, burst: np.ndarray, draw: Draw, rng: np.random.Generator, samples_per_chip: float = 2
    ) -> np.ndarray:
        """A burst as it arrives, `draw.gap` samples in. The SNR's power is scaled to POWER."""
        if burst.any():
            burst = burst * np.float32(math.sqrt(POWER / _mean_power(burst)))
            peak = float(abs(burst).max()) ** 2
            if self.backoff_db is not None:
                burst = amplifier(self.backoff_db, POWER)(burst)
                peak = POWER * 10 ** (self.backoff_db / 10)
            burst *= np.float32(
                math.sqrt(POWER / (peak if self.peak_power else _mean_power(burst)))
            )
        rate = samples_per_chip * self.waveform.chip_rate
        noise = POWER * noise_variance(self.snr_db) * samples_per_chip
        channel = ContinuousChannel(
            draw.rays, rate, rng, noise, draw.carrier_offset, draw.clock_ppm
        )
        return channel.finish(np.pad(burst, (draw.gap, _GAP)))

    def _methods(self) -> dict[str, Any]:
        chosen = {"estimator": self.estimator, "equalizer": self.equalizer}
        return {kind: method for kind, method in chosen.items() if method is not None}

    def _draw(self, rng: np.random.Generator) -> Draw:
        payload, rays = rng.bytes(self.packet_size), self._rays(rng)
        offset, ppm = rng.uniform(-1, 1, 2) * (self.carrier_offset, self.clock_ppm)
        return Draw(payload, rays, offset, ppm, int(rng.integers(_GAP // 2, 2 * _GAP)))

    def _rays(self, rng: np.random.Generator) -> Rays:
        arguments = {"profile": self.channel, "count": self.paths, **self.fading}
        return draw_rays(rng=rng, doppler=self.doppler, **arguments)


def _mean_power(burst: np.ndarray) -> float:
    return float(np.vdot(burst, burst).real) / len(burst)
