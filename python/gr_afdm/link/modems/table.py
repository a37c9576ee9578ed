"""The waveforms that a burst can have."""

from gr_afdm.link.format.burst import Header
from gr_afdm.link.modems.afdm import AfdmModem
from gr_afdm.link.modems.base import Modem

MODEMS: dict[str, type[Modem]] = {"afdm": AfdmModem}


def modem_name(header: Header) -> str:
    """The row of `MODEMS` that receives a burst."""
    return "afdm"
