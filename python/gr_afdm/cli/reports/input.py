"""What a command took its input to be, and where each value came from."""

from typing import TYPE_CHECKING, Any

from gr_afdm.cli.reports.modem import Report

if TYPE_CHECKING:
    from gr_afdm.endpoints.radios.radio import Radio
    from gr_afdm.endpoints.streams import SampleReader
    from gr_afdm.waveform import Waveform


def input_report(source: "SampleReader | Radio", waveform: "Waveform | None" = None) -> Report:
    """Values under "input", each with its origin under "input_from", and a row for each origin.

    A radio states nothing, so its report is empty.
    """
    from dataclasses import asdict

    from gr_afdm.endpoints.recordings.sigmf_fields import iso_time
    from gr_afdm.endpoints.streams import SampleReader

    if not isinstance(source, SampleReader):
        return {}, {}
    time = source.start_time
    values: dict[str, Any] = {
        "format": source.format,
        "channels": source.channels,
        "sample_rate": source.sample_rate,
        "chip_rate": waveform and waveform.chip_rate,
        "frequency": source.frequency,
        "shift": source.shift,
        "start_time": time and (iso_time(time) or f"{time[0] + time[1]:.9f}"),
        "waveform": waveform and asdict(waveform),
    }
    texts = {
        "format": f"{source.format}{', two antennas' * (source.channels > 1)}",
        "sample_rate": _exact(source.sample_rate, "S/s"),
        "chip_rate": _exact(values["chip_rate"], "chip/s"),
        "frequency": f"centre {_exact(source.frequency, 'Hz')}",
        "shift": f"signal {_exact(source.shift, 'Hz')} off centre",
        "start_time": f"start {values['start_time']}",
        "waveform": waveform and f"waveform of {waveform.subcarriers} subcarriers",
    }
    origins = {key: source.origins.get(key) for key in texts}
    by_origin: dict[str, list[str]] = {}
    for key, origin in origins.items():
        if origin is not None and values[key]:
            by_origin.setdefault(origin, []).append(str(texts[key]))
    lines = [f"{', '.join(parts)}: from {origin}" for origin, parts in by_origin.items()]
    # Labels must differ, so those after the first are runs of spaces.
    rows = {" " * index or "Input": line for index, line in enumerate(lines)}
    return {"input": values, "input_from": origins}, rows


def _exact(value: float | None, unit: str) -> str:
    """With every digit: 433.92 MHz must not show as 433.9."""
    scale, prefix = (1e6, "M") if abs(value or 0) >= 1e6 else (1e3, "k")
    return f"{(value or 0) / scale:.10g} {prefix}{unit}"
