"""Open a radio for a command."""

import logging
from typing import Any

from gr_afdm.cli.running.rates import Rates
from gr_afdm.endpoints import addresses
from gr_afdm.endpoints.radios.opening import open_radio
from gr_afdm.endpoints.radios.radio import Radio
from gr_afdm.endpoints.radios.tuning import Tuning
from gr_afdm.waveform import Waveform

log = logging.getLogger("gr_afdm")


def is_radio(name: str) -> bool:
    return addresses.kind_of(name) in addresses.RADIOS


def open_tuned_radio(
    name: str, transmit: bool, waveform: Waveform, rates: Rates, tuning: dict[str, Any]
) -> tuple[Radio, Waveform, float]:
    """The radio, the waveform at its chip rate, and the radio's true sample rate."""
    waveform, _ = rates.settle(waveform)
    radio = open_radio(name, transmit, rates.sample_rate, waveform.chip_rate, Tuning(**tuning))
    if radio.sample_rate < waveform.bandwidth * (1 - 1e-9):
        raise ValueError(
            f"{name} runs at {radio.sample_rate:.10g} samples a second, which is below the "
            f"signal's bandwidth, {waveform.bandwidth:.10g} Hz. Lower --chip-rate at both ends."
        )
    return radio, waveform, radio.sample_rate


def warn_of_unused_tuning(tuning: dict[str, Any], name: str) -> None:
    if unused := sorted(tuning.keys() - {"frequency", "low_latency"}):
        options = ", ".join(f"--{key.replace('_', '-')}" for key in unused)
        log.warning("%s is not a radio, so it ignores %s.", name, options)
