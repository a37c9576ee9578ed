"""What a run of received packets adds up to."""

from collections import Counter, deque
from typing import Any

from gr_afdm.link.format.burst import SEQUENCES
from gr_afdm.link.reception import Reception

_GAPS_KEPT = 1000


class DecoderCounters:
    """How the decoding of bursts went. docs/blocks.md defines each total."""

    def __init__(self) -> None:
        names = "bad_crc", "delivered", "rescued", "retries_shed", "interfered_bursts"
        self.totals = dict.fromkeys(names, 0)

    def add(self, reception: Reception) -> None:
        good = reception.payload is not None
        self.totals["delivered" if good else "bad_crc"] += 1
        self.totals["rescued"] += good and reception.retries > 0
        self.totals["retries_shed"] += reception.shed
        self.totals["interfered_bursts"] += reception.arrival.interference is not None


class SequenceCounter:
    """Counts the gaps in packets' sequence numbers, in constant memory.

    A number that goes back, by less than half the range, is a repeat or a restarted sender. It
    opens no gap.
    """

    def __init__(self) -> None:
        self.missing = self.repeats = 0
        self.gaps: deque[tuple[int, int]] = deque(maxlen=_GAPS_KEPT)
        self.first_sequence: int | None = None
        self._expected = 0

    def add_sequence(self, sequence: int) -> None:
        """Take note of a good packet's number."""
        skipped = (sequence - self._expected) % SEQUENCES
        if self.first_sequence is None:
            self.first_sequence = sequence
        elif skipped >= SEQUENCES // 2:
            self.repeats += 1
        elif skipped:
            self.missing += skipped
            self.gaps.append((self._expected, (sequence - 1) % SEQUENCES))
        self._expected = (sequence + 1) % SEQUENCES


class Tally(SequenceCounter):
    """Also counts the packets and their bytes, their SNR and their interference."""

    def __init__(self) -> None:
        super().__init__()
        self.packets = self.bytes = 0
        self.last: Reception | None = None
        self._snr_sum = self._interference_sum = 0.0
        self._interference: Counter[str] = Counter()

    def add(self, reception: Reception) -> None:
        """Take note of a reception. Without a payload, only its interference counts."""
        if removal := reception.arrival.interference:
            self._interference[removal.kind] += 1
            self._interference_sum += removal.power_db
        if reception.payload is None:
            return
        self.add_sequence(reception.arrival.header.sequence)
        self._snr_sum += reception.snr_db()
        self.packets, self.bytes = self.packets + 1, self.bytes + len(reception.payload)
        self.last = reception

    def summary(self) -> dict[str, Any]:
        """The totals. `gaps` lists the latest as [first, last] sequence numbers."""
        kinds = self._interference.copy()
        return {
            "packets": self.packets,
            "bytes": self.bytes,
            "first_sequence": self.first_sequence,
            "missing": self.missing,
            "gaps": [list(gap) for gap in self.gaps.copy()],
            "repeats": self.repeats,
            "snr_db": self._snr_sum / self.packets if self.packets else None,
            "interference": kinds.most_common(1)[0][0] if kinds else None,
            "interference_db": self._interference_sum / kinds.total() if kinds else None,
        }
