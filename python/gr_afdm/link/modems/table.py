"""The waveforms that a burst can have, each with its half of the decoder."""

from gr_afdm.link.modems.afdm import AfdmModem
from gr_afdm.link.modems.base import Modem
from gr_afdm.link.modems.block import OcdmModem, OtfsModem
from gr_afdm.link.modems.ofdm import OfdmModem

MODEMS: dict[str, type[Modem]] = {
    "afdm": AfdmModem,
    "ofdm": OfdmModem,
    "otfs": OtfsModem,
    "ocdm": OcdmModem,
}
