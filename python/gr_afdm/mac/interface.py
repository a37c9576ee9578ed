"""What a link layer is given: its settings, its source of payloads, and the bursts it hears."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from gr_afdm import checks
from gr_afdm.link.format.burst import Header
from gr_afdm.link.format.peaks import Papr, check_papr
from gr_afdm.link.schemes import SCHEMES
from gr_afdm.mac import frames, rate


class Source(Protocol):
    """Where a link layer takes its payloads from, as it has room for them."""

    can_wait: bool
    """Whether it is held back, as a file is. If not, its payloads are datagrams."""

    def take(self, now: float) -> bytes | None:
        """The next payload, or None if there is none now. After the last comes END, once."""

    def rewind(self) -> bool:
        """Begin again, if that is possible."""

    def set_rate(self, rate: float, overhead: float) -> None:
        """The link sends so many bytes a second. A source with a queue sizes it by that."""


@dataclass(frozen=True)
class LinkSettings:
    """What a user may set. Both ends need the same `link_number` and `half_duplex`.

    Args:
        file: 32 bits that tell the input from other files, if it is a regular file. Else 0.
    """

    mcs: str = rate.AUTO
    papr: Papr = None
    half_duplex: bool = False
    link_number: int = 0
    file: int = 0

    def __post_init__(self) -> None:
        checks.choice("modulation and coding scheme", self.mcs, (rate.AUTO, *SCHEMES))
        checks.integer("The link number", self.link_number, 0, frames.MAX_LINK_NUMBER)
        check_papr(self.papr)


class Burst(NamedTuple):
    """A burst whose header was read."""

    header: Header
    payload: bytes | None  # None if its CRC failed
    sinr_db: float  # of its data symbols, after equalization
