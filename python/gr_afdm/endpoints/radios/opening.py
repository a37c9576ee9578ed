"""Open the radio that a name stands for."""

import importlib

from gr_afdm.endpoints.radios.driver_calls import filtered_output, time_limit
from gr_afdm.endpoints.radios.hackrf import HackRf
from gr_afdm.endpoints.radios.osmosdr import OsmosdrRadio, device_kind
from gr_afdm.endpoints.radios.radio import Radio, argument_of, log
from gr_afdm.endpoints.radios.soapy import Pluto, SdrPlay, SoapyHackRf, SoapyRadio
from gr_afdm.endpoints.radios.tuning import Tuning
from gr_afdm.endpoints.radios.uhd import Usrp

OPEN_SECONDS = 180.0
"""The longest that a radio may take to open. A B200 on USB 2 loads its FPGA for a long time."""

_DRIVERS: dict[str, type[Radio]] = {"uhd": Usrp, "osmosdr": OsmosdrRadio, "soapy": SoapyRadio}
_MODELS: dict[tuple[str, str | None], type[Radio]] = {
    ("osmosdr", "hackrf"): HackRf,
    ("soapy", "hackrf"): SoapyHackRf,
    ("soapy", "plutosdr"): Pluto,
    ("soapy", "sdrplay"): SdrPlay,
}
"""The radios that need more than their driver's class does."""


def open_radio(
    name: str, transmit: bool, sample_rate: float | None, chip_rate: float, tuning: Tuning
) -> Radio:
    """Open and tune uhd:ARGS, osmosdr:ARGS or soapy:ARGS. Nothing is sent yet.

    Args:
        sample_rate: What to ask for; None for a rate that suits the radio and `chip_rate`.

    Raises:
        ValueError: The name or the tuning is wrong, or the radio does not open.
    """
    radio = _radio_named(name, transmit, tuning)
    rate = sample_rate or radio.default_rate(chip_rate)
    _ = tuning.carrier  # A missing frequency is refused before the device is touched.
    stuck = f"{name} did not open within {OPEN_SECONDS:g} seconds. Unplug it, and try again."
    with time_limit(OPEN_SECONDS, stuck), filtered_output():
        _connect(radio, rate)
        try:
            reported = radio.set_rate(rate)
            radio.tune()
        except (RuntimeError, LookupError) as error:
            radio.release()
            raise ValueError(f"Cannot tune {name}: {_sentence(error)}") from None
        except ValueError:
            radio.release()
            raise
    if not reported > 0:
        raise ValueError(f"{name} did not take a sample rate of {rate:.10g}. Try another.")
    if sample_rate is not None and abs(reported / rate - 1) > 1e-6:
        log.warning("%s runs at %.10g samples a second; resampling.", name, reported)
    radio.sample_rate = reported * tuning.clock
    return radio


def _radio_named(name: str, transmit: bool, tuning: Tuning) -> Radio:
    kind = name.partition(":")[0].lower()
    model = device_kind(name) if kind == "osmosdr" else argument_of(name, "driver")
    return _MODELS.get((kind, model), _DRIVERS[kind])(name, transmit, tuning)


def _connect(radio: Radio, rate: float) -> None:
    try:
        radio.connect(importlib.import_module(radio.module), rate)
    except ImportError:
        kind = radio.module.rpartition(".")[2]
        raise ValueError(
            f"GNU Radio's {kind} blocks are missing. Get them with: sudo apt install "
            f"{radio.package}, or on conda: conda install -c conda-forge gnuradio-{kind}"
        ) from None
    except (RuntimeError, LookupError, ValueError) as error:
        advice = "Check --channel." if "channel" in str(error) else "Is it connected, and free?"
        advice = "" if isinstance(error, ValueError) else f" {advice}"
        raise ValueError(f"Cannot open {radio.name}: {_sentence(error)}{advice}") from None


def _sentence(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".") + "."
