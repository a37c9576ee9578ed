"""The options that choose a waveform."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gr_afdm.cli.options.common import SettingsFile, given, measure, option
from gr_afdm.cli.options.quantity import in_chips

if TYPE_CHECKING:
    from gr_afdm.waveform import Waveform

_CHOICES = "_choices"
_MOST_RATE = 10  # A chirp rate counts only modulo 1, and a large one loses its precision.


def waveform_options(default: str) -> Callable[..., "Waveform"]:
    """The group that makes a Waveform: a preset, and changes to it."""
    panel = "Waveform"

    def group(
        preset: Annotated[
            str, option(panel, "paper, sdr or wide-doppler; the options below change it.")
        ] = default,
        subcarriers: Annotated[int | None, option(panel, "N, the chirps in a symbol.")] = None,
        max_delay: Annotated[
            float | None,
            measure(panel, "The longest delay: chips, or a time such as 5us.", "CHIPS_OR_TIME"),
        ] = None,
        max_doppler: Annotated[
            int | None, option(panel, "The largest Doppler shift, in subcarriers.")
        ] = None,
        doppler_guard: Annotated[
            int | None, option(panel, "ξ, extra subcarriers for fractional Doppler.")
        ] = None,
        c1: Annotated[
            str | None,
            option(panel, "The first chirp rate, an odd number over 2N: 9/2048.", metavar="RATE"),
        ] = None,
        c2: Annotated[
            str | None,
            option(panel, "The second chirp rate; by default 1/(πN²).", metavar="RATE"),
        ] = None,
        pilot_boost: Annotated[
            float | None, measure(panel, "The pilot's energy over a data symbol's.", "DB")
        ] = None,
        pilot_guard: Annotated[
            int | None, option(panel, "Q, the empty bins on each side of the pilot; 0 for none.")
        ] = None,
        rolloff: Annotated[
            float | None, option(panel, "Use a root-raised-cosine pulse of this roll-off.")
        ] = None,
        settings: SettingsFile = None,
        context: typer.Context = None,  # type: ignore[assignment]
    ) -> "Waveform":
        from gr_afdm import checks
        from gr_afdm.waveform import PRESETS, Waveform

        # For the commands that have no option for the rate.
        filed = context.default_map or {} if settings else {}
        half = filed["sample_rate"] / 2 if "sample_rate" in filed else None
        fields = PRESETS[checks.choice("preset", preset, PRESETS)]
        changes = given(
            subcarriers=subcarriers,
            max_delay=max_delay,
            max_doppler=max_doppler,
            doppler_guard=doppler_guard,
            pilot_boost_db=pilot_boost,
            pilot_guard=pilot_guard,
            rolloff=rolloff,
            c2=None if c2 is None else _rate("c2", c2),
        )
        if c1 is not None:
            changes |= _doppler_fields(_rate("c1", c1), fields | changes, changes)
        derived = given(chip_rate=filed.get("chip_rate", half))
        if max_delay is not None:
            rates = {**filed, **given(**context.params)}
            stated = rates.get("chip_rate") or rates.get("sample_rate", 0) / 2
            derived["max_delay"] = in_chips(max_delay, stated or Waveform(**fields).chip_rate)
        waveform = Waveform(**fields | changes | derived)
        source = context.get_parameter_source("preset")
        typed = preset != default or (source is not None and source.name == "COMMANDLINE")
        vars(waveform)[_CHOICES] = typed, changes
        return waveform

    return group


def choices_of(waveform: "Waveform") -> tuple[bool, dict[str, Any]]:
    """Whether the user chose a waveform's preset, and the fields that the options then changed.

    Only these override a recording's own waveform. The rest are defaults.
    """
    return vars(waveform).get(_CHOICES, (False, {}))


def _rate(name: str, text: str) -> float:
    """A chirp rate, as a number or a fraction."""
    top, slash, bottom = text.partition("/")
    try:
        if abs(rate := float(top) / float(bottom if slash else 1)) <= _MOST_RATE:
            return rate
    except (ValueError, ZeroDivisionError):
        pass
    raise ValueError(
        f"{name} is {text!r:.40}. Use a number within ±{_MOST_RATE}, or a fraction such as 9/2048."
    )


def _doppler_fields(c1: float, fields: dict[str, Any], chosen: dict[str, Any]) -> dict[str, int]:
    """The fields that give c1 = (2(k_max + ξ) + 1) / 2N. Those that the user chose stay."""
    n = max(fields["subcarriers"], 1)
    reach = max(round(n * c1 - 0.5), 0)  # k_max + ξ
    if abs(2 * n * c1 - (2 * reach + 1)) > 0.02:
        raise ValueError(
            f"c1 is {c1:.6g}, or {2 * n * c1:.5g}/{2 * n}. The receiver needs an odd number over "
            f"2N, such as {2 * reach + 1}/{2 * n}. For OFDM, which has c1 = 0, use --waveform."
        )
    most = min(fields["max_doppler"], reach)
    if "doppler_guard" in chosen:
        most = reach - chosen["doppler_guard"]
    most = chosen.get("max_doppler", most)
    guard = chosen.get("doppler_guard", reach - most)
    if min(most, guard) < 0 or most + guard != reach:
        raise ValueError(
            f"With c1 = {2 * reach + 1}/{2 * n}, max_doppler and doppler_guard add up to {reach}. "
            "Change them, or leave them out."
        )
    return {"subcarriers": fields["subcarriers"], "max_doppler": most, "doppler_guard": guard}
