"""What rx and link keep beside a receiver: its taps and its recording."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from gr_afdm.endpoints.recordings.opening import write_recording
from gr_afdm.flowgraphs.receive import ReceiveChain

if TYPE_CHECKING:
    from gr_afdm.endpoints.taps.publisher import Taps


class Listening:
    """Make it first: subscribers then connect to the taps while the receiver loads."""

    def __init__(self, stack: ExitStack, taps: str | None) -> None:
        self._stack = stack
        self._taps: Taps | None = None
        if taps is not None:
            from gr_afdm.endpoints.taps import publisher as tapping

            self._taps = stack.enter_context(tapping.Taps(taps))

    def attach(
        self,
        chain: ReceiveChain,
        record: str | None,
        frequency: float | None,
        more_counters: Callable[[], dict[str, Any]] = dict,
    ) -> None:
        """Start to follow a chain. `frequency` serves where its source states none."""
        self._chain, self._more_counters = chain, more_counters
        frequency = chain.source.frequency or frequency
        if self._taps is not None:
            self._taps.describe(chain.waveform, chain.sample_rate, frequency, chain.shift)
            taps = self._taps  # The spectrum is the first antenna's.
            chain.watch(
                lambda samples: taps.samples(samples if samples.ndim == 1 else samples[:, 0])
            )
            chain.listen(self._taps.reception)
        if record is not None:
            recording = write_recording(
                record,
                None,
                chain.sample_rate,
                frequency,
                channels=getattr(chain.source, "channels", 1),
                waveform=chain.waveform,
                shift=chain.shift,
                start_time=getattr(chain.source, "start_time", None),
                rate_is_guess=chain.source.rate_is_guess,
            )
            writer = self._stack.enter_context(recording)
            chain.watch(writer.write)
            chain.watch_marks(writer.mark)
            chain.listen(lambda reception: writer.annotate(reception, chain.shift))

    def tick(self) -> None:
        """Call this several times a second."""
        self.publish_counters()

    def publish_counters(self) -> None:
        if self._taps is not None:
            self._taps.counters(self._more_counters() | self._chain.counters())
