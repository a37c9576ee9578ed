"""The paper's uncoded link as a trial: one symbol through one channel for each draw."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from gr_afdm import checks
from gr_afdm.channel.error import channel_error
from gr_afdm.channel.fading import noise, noise_variance
from gr_afdm.channel.impairments import amplifier
from gr_afdm.channel.propagation import apply_channel
from gr_afdm.detection.equalize import soft_bits
from gr_afdm.detection.refinement import refine_paths
from gr_afdm.dsp.daft import daft, idaft
from gr_afdm.dsp.pilot import insert_pilot
from gr_afdm.dsp.prefix import add_prefix, remove_prefix
from gr_afdm.dsp.qam import bits_per_symbol, map_bits
from gr_afdm.estimation.estimate import estimate_paths
from gr_afdm.methods import EQUALIZERS, ESTIMATORS, Method, option_names, resolve
from gr_afdm.paths import Paths
from gr_afdm.study.bounds import cramer_rao_bound, matched_filter_bound
from gr_afdm.study.sweeps.channels import SymbolChannel
from gr_afdm.waveform import Waveform, check_waveform

KNOWN, BOUND = "known", "bound"


class Outcome(NamedTuple):
    """What became of some symbols, a row each."""

    true: Paths
    found: Paths
    ratios: np.ndarray | None  # the bits' log-likelihood ratios


class _AllData(Waveform):
    """A symbol with data in the place of the pilot and its guard."""

    @cached_property
    def data_indices(self) -> np.ndarray:
        return np.arange(self.subcarriers)

    @cached_property
    def data_length(self) -> int:
        return self.subcarriers


@dataclass(frozen=True)
class SymbolTrial:
    """One point of a BER or NMSE sweep.

    Args:
        snr_db: A data symbol's energy over the noise variance.
        estimator: A name or a function, as for `estimate_paths`. Also "known", the true channel,
            and "bound": the Cramér-Rao bound for NMSE, the matched-filter bound for BER.
        equalizer: A name or a function, as for `equalize`.
        metric: "ber", which also measures the NMSE and the BER that the soft bits predict, or
            "nmse" alone.
        channel: "uniform", which is Table II's; "jakes", the same with the Doppler shifts of rays
            from all directions; a profile, as for `PacketTrial`; or a function
            (waveform, rng, draws) → Paths.
        paths: P, for a channel that has no number of its own.
        fractional_delay: Draw delays between whole chips, and tell estimators that ask.
        doppler: The largest shift, in hertz: by default the waveform's, or the profile's.
        whole_doppler: Round each shift to a whole number of subcarriers.
        fading: Further arguments of `draw_rays`, for a profile.
        backoff_db: Send the chips through an amplifier that saturates this far above their mean
            power. The SNR is that of its output. A bound leaves its distortion out.
        pilot: False puts data in all N bins, for a known channel.
        refinements: Rounds of `refine_paths`, which detect with `equalizer`.
        known_noise: Give the equalizer the true noise variance, as the paper does.
    """

    waveform: Waveform
    snr_db: float
    estimator: Method = "mf-gfs"
    equalizer: Method = "lmmse"
    _: KW_ONLY
    metric: str = "ber"
    modulation: str = "qpsk"
    paths: int = 5
    fractional_delay: bool = False
    channel: Any = None
    doppler: float | None = None
    whole_doppler: bool = False
    fading: Mapping[str, Any] = field(default_factory=dict)
    backoff_db: float | None = None
    pilot: bool = True
    refinements: int = 0
    known_noise: bool = False
    estimator_options: Mapping[str, Any] = field(default_factory=dict)
    equalizer_options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_waveform(self.waveform)
        checks.number("snr_db", self.snr_db, -100, 300)
        checks.choice("metric", self.metric, ("ber", "nmse"))
        checks.integer("refinements", self.refinements, 0, 100)
        bits_per_symbol(self.modulation)
        if not callable(self.estimator):
            checks.choice("estimator", self.estimator, (*ESTIMATORS, KNOWN, BOUND))
        if self.equalizer == "one-tap" and type(self) is SymbolTrial:
            raise ValueError("The one-tap equalizer is OFDM's. Give --waveform ofdm.")
        if self._estimates:
            resolve("estimator", ESTIMATORS, self.estimator, self.estimator_options)
        resolve("equalizer", EQUALIZERS, self.equalizer, self.equalizer_options)
        if (self.estimator, self.metric) == (KNOWN, "nmse"):
            raise ValueError("A known channel has no NMSE. Measure its BER, or use 'bound'.")
        if not self.pilot and (self._estimates or self.metric == "nmse"):
            raise ValueError("With no pilot there is nothing to estimate from. Use 'known'.")
        if self.backoff_db is not None:
            amplifier(self.backoff_db, 1)
        _ = self._channel

    @property
    def batch(self) -> int:
        """Fewer draws at once for long symbols, and where the equalizer has to be dense."""
        n = self.waveform.subcarriers
        dense = self._channel.fractional and self.waveform.rolloff is None
        most = min(25 * 256**3 / n**3, 25) if dense else 65536 / n
        return next((size for size in (250, 100, 50, 25, 10, 5) if size <= most), 1)

    def settings(self) -> dict[str, Any]:
        """The fields that bear on this trial's results."""
        values: dict[str, Any] = {"metric": self.metric, "estimator": self.estimator}
        link = {"snr_db": float(self.snr_db), "modulation": self.modulation}
        link |= self._channel.settings() | asdict(self.waveform)
        if self.backoff_db is not None:
            link["backoff_db"] = float(self.backoff_db)
        if not self.pilot:
            link = {k: v for k, v in link.items() if not k.startswith("pilot_")} | {"pilot": False}

        def add_options(kind: str, options: Mapping[str, Any]) -> None:
            for name, value in options.items():
                clashes = (link | values).get(name, value) is not value
                values[f"{kind}_{name}" if clashes else name] = value

        if self._estimates:
            add_options("estimator", self.estimator_options)
            values["refinements"] = self.refinements
        if self.estimator != BOUND and (self.metric == "ber" or self.refinements):
            values["equalizer"] = self.equalizer
            add_options("equalizer", self.equalizer_options)
            values["known_noise"] = self.known_noise or not self._estimates
        return values | link

    def run(self, rng: np.random.Generator, draws: int) -> dict[str, np.ndarray]:
        """Send `draws` symbols. The channels, bits and noise do not depend on the receiver."""
        true = self._channel.draw(rng, draws)
        count = self._data_length * bits_per_symbol(self.modulation)
        if self.estimator == BOUND:
            return self._bound(true, count)
        bits = rng.integers(0, 2, (draws, count), np.uint8)
        true, found, ratios = self._exchange(map_bits(bits, self.modulation), true, rng)
        accuracy = {"nmse": channel_error(self.waveform, true, found)} if self._estimates else {}
        if self.metric == "nmse" or ratios is None:
            return accuracy | {"errors": np.ones(draws)}
        wrong = ((ratios > 0) != bits).mean(axis=1)
        predicted = expit(-abs(ratios)).mean(axis=1, dtype=float)
        return {"ber": wrong, "predicted_ber": predicted, **accuracy, "errors": wrong > 0}

    @property
    def _estimates(self) -> bool:
        return self.estimator not in (KNOWN, BOUND)

    @property
    def _data_length(self) -> int:
        return self.waveform.data_length if self.pilot else self.waveform.subcarriers

    @property
    def _noise(self) -> float:
        return noise_variance(self.snr_db)

    @cached_property
    def _channel(self) -> SymbolChannel:
        shifts = self.doppler, self.whole_doppler
        model = self.fading.get("profile", "uniform" if self.channel is None else self.channel)
        return SymbolChannel(
            self.waveform, model, self.paths, self.fractional_delay, *shifts, self.fading
        )

    def _exchange(self, data: np.ndarray, true: Paths, rng: np.random.Generator) -> Outcome:
        """Send a symbol for each row of `data`, and receive it."""
        w = self.waveform if self.pilot else _AllData(**asdict(self.waveform))
        chips, true = self._propagate(add_prefix(w, idaft(w, insert_pilot(w, data))), true, rng)
        bins = daft(w, remove_prefix(w, chips))
        found = self._estimate(bins, true) if self._estimates else true
        if self.metric == "nmse":
            return Outcome(true, found, None)
        told = self._noise if self.known_noise or found.noise_variance is None else None
        options = {"modulation": self.modulation, **self.equalizer_options}
        return Outcome(true, found, soft_bits(w, bins, found, told, self.equalizer, **options))

    def _propagate(
        self, sent: np.ndarray, paths: Paths, rng: np.random.Generator
    ) -> tuple[np.ndarray, Paths]:
        """The chips that arrive, and the paths with the amplifier's linear gain."""
        linear_gain = 1.0
        if self.backoff_db is not None:
            power = float(np.mean(abs(sent) ** 2))
            output = amplifier(self.backoff_db, power)(sent)
            output *= np.sqrt(power / np.mean(abs(output) ** 2))
            sent, linear_gain = output, float(np.mean(output * sent.conj()).real / power)
        chips = apply_channel(self.waveform, sent, paths) + noise(rng, sent.shape, self._noise)
        return chips, replace(paths, gain=paths.gain * linear_gain)

    def _options(self, true: Paths) -> dict[str, Any]:
        """The estimator's, with what it asks to be told about the channel."""
        takes, told = option_names(resolve("estimator", ESTIMATORS, self.estimator, {})), {}
        if "path_count" in takes:
            told["path_count"] = int(np.count_nonzero(true.gain, axis=1).max())
        if "fractional_delay" in takes and self._channel.fractional:
            told["fractional_delay"] = True
        return told | dict(self.estimator_options)

    def _estimate(self, bins: np.ndarray, true: Paths) -> Paths:
        found = estimate_paths(self.waveform, bins, self.estimator, **self._options(true))
        if not self.refinements:
            return found
        if found.noise_variance is None:
            found = replace(found, noise_variance=np.array(self._noise))
        return refine_paths(
            self.waveform,
            bins,
            found,
            modulation=self.modulation,
            equalizer=self.equalizer,
            rounds=self.refinements,
            fractional_delay=self._channel.fractional or None,
        )

    def _bound(self, true: Paths, bits: int) -> dict[str, np.ndarray]:
        w = self.waveform
        if self.metric == "nmse":
            least = cramer_rao_bound(w, true, self._noise, self._channel.fractional or None)
            return {"nmse": least, "errors": np.ones(len(least))}
        least = matched_filter_bound(w, true, self._noise, self.modulation)
        return {"ber": least, "errors": -np.expm1(bits * np.log1p(-least))}
