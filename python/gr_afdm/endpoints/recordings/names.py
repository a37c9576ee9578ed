"""The sample rate, centre frequency and time that recorders put in a file's name.

    gqrx      gqrx_20260301_093000_868300000_2000000_fc.raw
    rtl_433   g001_868.3M_2000k.cu8
    SDR#      SDRSharp_20260301_093000Z_868300000Hz_IQ.wav
    SDR++     baseband_868300000Hz_09-30-00_01-03-2026.wav
    URH       HackRF-20260301_093000-868_3MHz-2MSps-2MHz.complex16s

People name files by hand too. A number that could mean two things is not taken as either.
"""

import re
from datetime import UTC
from pathlib import Path
from typing import NamedTuple

from gr_afdm.endpoints.recordings.layout import Stated, calendar_time, stated_by

ORIGIN = "the file's name"
LOCAL_ORIGIN = "the file's name, as local time"

_DATE = r"(?<!\d)(\d{4})(\d\d)(\d\d)[_T](\d\d)(\d\d)(\d\d)"
_FLAGS = re.IGNORECASE | re.ASCII
_GQRX = re.compile(rf"{_DATE}_(\d{{1,12}})_(\d{{1,12}})_fc(?![a-z0-9])", _FLAGS)
_UTC_TIME = re.compile(rf"{_DATE}Z", _FLAGS)
_SDRPP_TIME = re.compile(r"Hz_(\d\d)-(\d\d)-(\d\d)_(\d\d)-(\d\d)-(\d{4})(?!\d)", _FLAGS)
# URH writes an underscore for the decimal point, and may add the bandwidth as a third number.
_URH_NUMBER = r"(\d{1,3}(?:[_.,]\d{1,3})?)([kMG]?)"
_URH = re.compile(rf"(?:^|-){_URH_NUMBER}Hz-{_URH_NUMBER}Sps", _FLAGS)
_RTL_433 = re.compile(r"(?<![a-z0-9])g\d{3,}_", _FLAGS)
_QUANTITY = re.compile(
    r"(?<![a-z0-9])(?<!\d[.,])(\d{1,12}(?:[.,]\d{1,9})?) ?([kMG]?)(Hz|sps|)(?![a-z0-9])", _FLAGS
)
_MAYBE_WHOLE_PART = re.compile(r"(?<![a-z0-9.,])\d{1,3}_$", _FLAGS)
_EXPONENTS = {"": 0, "k": 3, "m": 6, "g": 9}
_LEAST_BARE_FREQUENCY = 100e6  # Below this, a number such as 2M may well be a sample rate.


class Named(NamedTuple):
    """What a name states, and a sentence for each value that it leaves in doubt.

    A value that is both stated and in doubt is a guess.
    """

    stated: dict[str, Stated]
    doubts: dict[str, str]


def read_name(path: str) -> Named:
    """From the last part of a path: folders say nothing."""
    name = Path(path).name
    if gqrx := _GQRX.search(name):
        time = calendar_time(*gqrx.groups()[:6], zone=UTC)
        frequency, rate = float(gqrx[7]) or None, float(gqrx[8]) or None
        return Named(stated_by(ORIGIN, sample_rate=rate, frequency=frequency, start_time=time), {})
    if urh := _URH.search(name):  # Its time is that of saving the file, so it is not used.
        frequency, rate = _number(urh[1], urh[2]) or None, _number(urh[3], urh[4]) or None
        return Named(stated_by(ORIGIN, sample_rate=rate, frequency=frequency), {})
    named = _quantities(name)
    if utc := _UTC_TIME.search(name):
        named.stated.update(stated_by(ORIGIN, start_time=calendar_time(*utc.groups(), zone=UTC)))
    elif local := _SDRPP_TIME.search(name):
        time = calendar_time(*local.group(6, 5, 4, 1, 2, 3))
        named.stated.update(stated_by(LOCAL_ORIGIN, start_time=time))
    return named


def _quantities(name: str) -> Named:
    """By rtl_433's rules: Hz or a bare M marks a frequency, and sps or a bare k a sample rate."""
    found: dict[str, dict[float, str]] = {"frequency": {}, "sample_rate": {}}
    doubts: dict[str, str] = {}
    matches = list(_QUANTITY.finditer(name))
    units = {match[3].lower() for match in matches}
    bare_megahertz = "sps" in units or _RTL_433.search(name)
    for match in matches:
        value, prefix, unit = _number(match[1], match[2]), match[2].lower(), match[3].lower()
        if not value or not (unit or prefix in ("k", "m")):
            continue
        key = "frequency" if unit == "hz" or (not unit and prefix == "m") else "sample_rate"
        whole = _MAYBE_WHOLE_PART.search(name[: match.start()])
        if unit and prefix and whole and match[1].isdigit() and len(match[1]) <= 3:
            joined = f"{whole[0][:-1]}.{match[0]}"
            doubts[key] = f"The {whole[0]}{match[0]} in its name may be {joined} or {match[0]}."
        elif unit:
            found[key][value] = match[0]
        elif ("hz" if key == "frequency" else "sps") in units:
            continue  # A number with its unit already gives this value.
        elif key == "sample_rate" or bare_megahertz or value >= _LEAST_BARE_FREQUENCY:
            found[key][value] = match[0]
        else:
            doubt = f"The {match[0]} in its name may be a rate or a frequency."
            doubts = {"frequency": doubt, "sample_rate": doubt} | doubts
    stated = {}
    for key, values in found.items():
        if len(values) > 1:
            doubts[key] = f"Its name has both {' and '.join([*values.values()][:2])}."
        elif values and key == "frequency":
            stated[key] = Stated(next(iter(values)), ORIGIN)
            doubts.pop(key, None)
        elif values and key not in doubts:
            value, word = next(iter(values.items()))
            stated[key] = Stated(value, ORIGIN)
            # A bare k is sure to be the rate only in rtl_433's form, beside a bare M.
            if "sps" not in units and ("frequency" not in stated or "hz" in units):
                doubts[key] = f"The {word} in its name is taken as the sample rate."
    return Named(stated, doubts)


def _number(digits: str, prefix: str) -> float:
    return float(f"{re.sub('[_,]', '.', digits)}e{_EXPONENTS[prefix.lower()]}")
