"""Other users of the band. Each kind is a generator of samples and a row of `KINDS`."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gr_afdm import checks
from gr_afdm.channel.fading import noise
from gr_afdm.channel.recorded import looped
from gr_afdm.channel.stream import BLOCK, Stream, oscillator, phasor, sample_numbers
from gr_afdm.dsp.resampler import MAX_RATIO

MAX_INTERFERERS = 64
MAX_PULSE_SAMPLES = 1 << 20

Blocks = Iterator[np.ndarray]
Rng = np.random.Generator


# The generators count time in samples and frequency in cycles a sample. Their signals are centred
# on 0 Hz, and have unit power in the sense of `KINDS`.


def _tone(rng: Rng) -> Blocks:
    return itertools.repeat(np.ones(BLOCK, np.complex64))


def _ook(rng: Rng, rate: float) -> Blocks:
    return _held(lambda count: rng.integers(0, 2, count), rate)


def _fsk(rng: Rng, rate: float, deviation: float) -> Blocks:
    return oscillator(_keyed(rng, rate, deviation))


def _chirp(rng: Rng, bandwidth: float, duration: float) -> Blocks:
    start = rng.random()
    return oscillator(bandwidth * ((start + n / duration) % 1 - 0.5) for n in sample_numbers())


def _hopping(rng: Rng, bandwidth: float, duration: float, rate: float, deviation: float) -> Blocks:
    hops = _held(lambda count: bandwidth * rng.uniform(-0.5, 0.5, count), 1 / duration)
    return oscillator(map(np.add, hops, _keyed(rng, rate, deviation)))


def _impulses(rng: Rng, rate: float, duration: float) -> Blocks:
    for active in _overlapping(lambda: rng.poisson(rate, BLOCK), round(duration)):
        yield noise(rng, (BLOCK,), 1) * (active > 0)


def _pulses(rng: Rng, rate: float, duration: float) -> Blocks:
    def starts() -> np.ndarray:
        amplitudes = np.zeros(BLOCK, complex)
        places = rng.integers(0, BLOCK, rng.poisson(rate * BLOCK))
        np.add.at(amplitudes, places, phasor(rng.random(len(places))))
        return amplitudes / math.sqrt(rate * round(duration))

    return _overlapping(starts, round(duration))


def _recording(rng: Rng, file: Any, rate: float) -> Blocks:
    return looped(file, 1 / rate)


def _keyed(rng: Rng, rate: float, deviation: float) -> Blocks:
    return _held(lambda count: deviation * rng.choice((-1.0, 1.0), count), rate)


def _held(draw: Callable[[int], np.ndarray], rate: float) -> Blocks:
    """Random values, each held for 1 / `rate` samples."""
    values, first = draw(1), 0
    for numbers in sample_numbers():
        index = (numbers * rate).astype(np.int64) - first
        values = np.append(values[-1], draw(index[-1]))
        first += index[-1]
        yield values[index]


def _overlapping(starts: Callable[[], np.ndarray], length: int) -> Blocks:
    """The sum of rectangular pulses, from blocks that hold each pulse's amplitude at its start."""
    recent = np.zeros(length)
    while True:
        recent = np.append(recent[-length:], starts())
        sums = np.cumsum(recent)
        yield sums[length:] - sums[:-length]


class Kind(NamedTuple):
    """A kind of interferer.

    Attributes:
        defaults: Its options, in hertz or seconds. None is the modem's bandwidth, or its rate.
        narrow: Whether it has a carrier, whose default is drawn from within the modem's band.
    """

    generate: Callable[..., Blocks]
    defaults: Mapping[str, Any]
    narrow: bool = False


KINDS = {
    # The level is the power while the interferer is on.
    "tone": Kind(_tone, {}, narrow=True),
    "ook": Kind(_ook, {"rate": 2400}, narrow=True),
    "fsk": Kind(_fsk, {"rate": 9600, "deviation": 15e3}, narrow=True),
    "chirp": Kind(_chirp, {"bandwidth": 125e3, "duration": 1.024e-3}, narrow=True),
    "hopping": Kind(
        _hopping, {"bandwidth": None, "duration": 2e-3, "rate": 9600, "deviation": 15e3}
    ),
    "impulses": Kind(_impulses, {"rate": 600, "duration": 12e-6}),
    # The level is the mean power.
    "pulses": Kind(_pulses, {"rate": 100e3, "duration": 1e-6}),
    "recording": Kind(_recording, {"file": None, "rate": None}),
}
_COMMON = ("frequency", "on", "off")


def interferer(
    description: Any, sample_rate: float, bandwidth: float, signal_power: float, rng: Rng
) -> Stream:
    """One interferer's samples, complex64.

    Args:
        description: (kind, level in dB over `signal_power`), and optionally a dict of options. All
            kinds take "frequency" in hertz, and "on" and "off" in seconds.
        bandwidth: The modem's chip rate, in hertz.

    Raises:
        ValueError: The kind or an option is unknown, or a value is out of range.
    """
    name, level_db, options = _unpacked(description)
    check_names(name, options)
    kind = KINDS[name]
    amplitude = 10 ** (checks.number(f"The {name} level in dB", level_db, -200, 100) / 20)
    drawn = rng.uniform(-0.4, 0.4) * min(bandwidth, sample_rate) if kind.narrow else 0
    frequency = options.get("frequency", drawn)
    checks.number(f"The {name} frequency", frequency, -sample_rate / 2, sample_rate / 2)
    gate = _gate(name, options.get("on"), options.get("off"), sample_rate, rng)
    own = {
        key: _in_samples(name, key, options.get(key, default), sample_rate, bandwidth)
        for key, default in kind.defaults.items()
    }
    signal = Stream(kind.generate(rng, **own))
    scale, start = np.float32(amplitude * math.sqrt(signal_power)), rng.random()

    def block(numbers: np.ndarray) -> np.ndarray:
        carrier = phasor(start + frequency / sample_rate * numbers)
        return signal.take(BLOCK).astype(np.complex64) * carrier * (scale * gate(numbers))

    return Stream(map(block, sample_numbers()))


def check_names(name: Any, options: Iterable[Any]) -> None:
    """Raise ValueError unless the kind of interferer exists, and has options of these names."""
    kind = KINDS[checks.choice("kind of interferer", name, KINDS)]
    for key in options:
        checks.choice(f"option of the {name} interferer", key, (*kind.defaults, *_COMMON))


def _unpacked(description: Any) -> tuple[Any, Any, Mapping[Any, Any]]:
    match description:
        case (name, level_db):
            return name, level_db, {}
        case (name, level_db, {**options}):
            return name, level_db, options
    raise ValueError(
        f"An interferer is {description!r:.80}. Use a kind, a level in dB and any options, "
        "such as ('ook', 20) or ('fsk', 15, {'frequency': 260e3})."
    )


def _in_samples(name: str, key: str, value: Any, sample_rate: float, bandwidth: float) -> Any:
    """Check an option, and turn its hertz or seconds into cycles a sample or samples."""
    label = f"The {name} {key}"
    if key == "file":
        return value
    if key == "duration":
        longest = MAX_PULSE_SAMPLES / sample_rate if name in ("impulses", "pulses") else 1e6
        return max(checks.number(label, checks.positive(label, value), 0, longest) * sample_rate, 1)
    if name == "recording":
        value = sample_rate if value is None else value
        limits = sample_rate / MAX_RATIO, sample_rate * MAX_RATIO
        return checks.number(label, value, *limits) / sample_rate
    value = min(bandwidth, sample_rate) if value is None and key == "bandwidth" else value
    return checks.number(label, checks.positive(label, value), 1e-6, sample_rate) / sample_rate


def _gate(
    name: str, on: Any, off: Any, sample_rate: float, rng: Rng
) -> Callable[[np.ndarray], np.ndarray]:
    """From sample numbers to 1 where the interferer is switched on, and 0 elsewhere."""
    start = rng.random()
    if on is None and off is None:
        return lambda _: np.ones(1, np.float32)
    if on is None or off is None:
        raise ValueError(f"The {name} interferer needs both on and off, in seconds, or neither.")
    on = checks.number(f"The {name} on time", on, 1 / sample_rate, 1e6) * sample_rate
    period = on + checks.number(f"The {name} off time", off, 0, 1e6) * sample_rate
    return lambda numbers: ((numbers + start * period) % period < on).astype(np.float32)
