"""Open the inputs and outputs of samples that a command names, and settle their rates."""

from contextlib import ExitStack
from typing import Any

from gr_afdm.cli.running.radios import open_tuned_radio, warn_of_unused_tuning
from gr_afdm.cli.running.rates import Rates
from gr_afdm.cli.running.recorded import settle_rates, tune
from gr_afdm.endpoints import addresses, samples
from gr_afdm.endpoints.files import STANDARD
from gr_afdm.endpoints.radios.radio import Radio
from gr_afdm.endpoints.samples import Names
from gr_afdm.endpoints.streams import SampleReader, SampleWriter
from gr_afdm.waveform import Waveform


def open_source(
    stack: ExitStack,
    name: Names,
    override: str | None,
    waveform: Waveform,
    rates: Rates,
    tuning: dict[str, Any],
    shift: float | None = None,
) -> tuple[SampleReader | Radio, Waveform, float]:
    """A source of samples, the waveform to receive, and the source's true sample rate.

    Args:
        name: One input, or two for two antennas.
        override: The format, if the user named one.
        shift: --frequency-shift, if given. It overrides what a recording and --frequency imply.
    """
    names = samples.listed(name)
    if radios := [name for name in names if addresses.kind_of(name) in addresses.RADIOS]:
        if len(names) > 1:
            raise ValueError(
                f"{radios[0]} cannot be one of two inputs, which must share a clock. "
                "Use two channels of one radio."
            )
        return open_tuned_radio(names[0], False, waveform, rates, tuning)
    warn_of_unused_tuning(tuning, _spoken(names))
    reader, waveform, rate = open_recording(stack, names, override, waveform, rates)
    return tune(reader, _spoken(names), waveform, tuning.get("frequency"), shift), waveform, rate


def open_recording(
    stack: ExitStack, name: Names, override: str | None, waveform: Waveform, rates: Rates
) -> tuple[SampleReader, Waveform, float]:
    """As `open_source`, for anything but a radio, and with no tuning."""
    names = samples.listed(name)
    reader = stack.enter_context(samples.open_reader(names, override))
    # Only a stream of floats can be `afdm tx`'s own, whose rate is known.
    has_default_rate = all(
        addresses.kind_of(name) != addresses.FILE or (name == STANDARD and not reader.clips)
        for name in names
    )
    return reader, *settle_rates(reader, _spoken(names), waveform, rates, not has_default_rate)


def open_sink(
    stack: ExitStack,
    name: str,
    override: str | None,
    waveform: Waveform,
    rates: Rates,
    tuning: dict[str, Any],
    shift: float = 0.0,
) -> tuple[SampleWriter | Radio, Waveform, float]:
    """A sink of samples, the waveform at its chip rate, and the sink's true sample rate.

    Args:
        shift: Where the signal will lie in the samples, for a recording to state.
    """
    if addresses.kind_of(name) in addresses.RADIOS:
        return open_tuned_radio(name, True, waveform, rates, tuning)
    warn_of_unused_tuning(tuning, name)
    waveform, rate = rates.settle(waveform)
    frequency = tuning.get("frequency")
    writer = samples.open_writer(
        name, override, rate, frequency, waveform=waveform, shift=shift, keep_level=True
    )
    return stack.enter_context(writer), waveform, rate


def _spoken(names: list[str]) -> str:
    """What a message calls the input."""
    if len(names) > 1:
        return f"The pair {names[0]} and {names[1]}"
    return "The input" if names[0] == STANDARD else names[0]
