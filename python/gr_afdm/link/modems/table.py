"""The waveforms that a burst can have."""

from gr_afdm.link.modems.afdm import AfdmModem
from gr_afdm.link.modems.base import Modem

MODEMS: dict[str, type[Modem]] = {"afdm": AfdmModem}
