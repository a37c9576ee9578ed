"""afdm bench"""

from typing import Annotated, Any

from gr_afdm.cli.options.common import AsJson, option
from gr_afdm.cli.reports.output import progress, show, si

_CASES = {
    "convolutional": "  convolutional code",
    "wide_doppler": "  wide-doppler",
    "two_antennas": "  two antennas",
    "interfered": "  interfered band",
    "otfs": "  OTFS",
    "ocdm": "  OCDM",
    "ofdm_one_tap": "  OFDM, one tap",
    "ofdm": "  OFDM, ICI receiver",
}


def bench(
    seconds: Annotated[float, option("Bench", "How long each of the timed runs lasts.")] = 1.5,
    as_json: AsJson = False,
) -> None:
    """Measure this machine: the receiver beside GNU Radio's OFDM receiver, and all the rest."""
    from gr_afdm import checks
    from gr_afdm.bench.suite import measure

    with progress("Measuring", 1) as advance:
        values = measure(checks.number("--seconds", seconds, 0.01, 600), advance)
    show(values, _rows(values), as_json)


def _rows(values: dict[str, Any]) -> dict[str, str]:
    def link(name: str) -> str:
        rate = values[name]
        return f"{si(rate['samples'], 'S/s')}, {rate['packets']:,.0f} packets/s"

    def latency(name: str) -> str:
        seconds = values[name]
        return f"{1e3 * seconds['median']:.1f} ms; {1e3 * seconds['p99']:.1f} ms in 99 of 100"

    whole = sum(stage["seconds"] for stage in values["stages"])
    floor = sum(stage["floor"] for stage in values["stages"])
    return {
        "Receiver": f"{link('receiver')}; {values['receiver']['delivered']:.1%} delivered",
        "GNU Radio's ofdm_rx": f"{link('ofdm_rx')}; the receiver has "
        f"{values['packets_over_ofdm']:.2f}× its packets, {values['receiver_over_ofdm']:.2f}× its "
        "samples",
        "Other receivers": "beside the samples of the first",
        **{
            label: f"{link(name)}; {values[name]['samples'] / values['receiver']['samples']:.2f}×"
            for name, label in _CASES.items()
        },
        **_scaling(values["scaling"]),
        "Receiver on noise": si(values["receiver_on_noise"]["samples"], "S/s"),
        "Transmitter": link("transmitter"),
        "Paper loopback": f"{values['paper_loopback']['symbols']:,.0f} symbols/s, "
        f"{values['loopback_over_dense']:.0f}× a dense solve",
        "Latency at 2 MS/s": latency("latency_s"),
        "  with no receiver": latency("empty_latency_s"),
        "Peak memory": f"{values['peak_memory_mb']:.0f} MB for the receiver and its test signal",
        "A burst's stages": "share    time   floor",
        **{
            f"  {stage['name']}": f"{stage['seconds'] / whole:5.0%} "
            f"{1e6 * stage['seconds']:4.0f} µs"
            f" {1e6 * stage['floor']:4.0f} µs"
            for stage in values["stages"]
        },
        "  all": f"{1e6 * whole:10.0f} µs {1e6 * floor:4.0f} µs; {whole / floor:.1f}× the floor",
        "  between them": f"{1e6 * values['between_stages_s']:10.0f} µs",
        "This machine": f"sustains {si(values['sustained_sample_rate'], 'S/s')} of back-to-back "
        "bursts, with a fifth to spare",
    }


def _scaling(scaling: dict[str, float] | None) -> dict[str, str]:
    if scaling is None:
        return {}
    return {
        f"From 1 core to {scaling['cores']}": f"{scaling['speed_up']:.2f}×; {scaling['processes']} "
        f"separate processes get {scaling['processes_speed_up']:.2f}×"
    }
