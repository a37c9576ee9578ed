"""The packet meter block."""

import threading
from collections import Counter
from typing import Any

import pmt

from gr_afdm.blocks.runtime.base import Block, guarded, log
from gr_afdm.blocks.runtime.burst_messages import read_burst_message
from gr_afdm.blocks.runtime.messages import MessagePort, to_message
from gr_afdm.experiment.identification import CUT, KINDS, Decoded, Identifier, Verdict
from gr_afdm.experiment.losses import SentCounter
from gr_afdm.experiment.packets import payload_of
from gr_afdm.experiment.scores import Totals, score
from gr_afdm.experiment.sent import SentBurst
from gr_afdm.waveform import Waveform, check_waveform

_IN_SAMPLES = "snr_db", "es_n0_db"  # which the meter does not see


class packet_meter(Block):
    """Count the errors in test packets, as `afdm measure` does.

    Message input:
        bursts: From the port of that name on a `receiver` or a `packet_decoder`.

    Message output:
        report: The values of `report()` that are known, after each test packet.
    """

    def __init__(self, waveform: Waveform) -> None:
        self._waveform, self._lock = check_waveform(waveform), threading.Lock()
        self._identifier, self._sent = Identifier[tuple[int, int]](waveform), SentCounter()
        self._totals, self._kinds, self._end = Totals(), Counter[str](), 0
        super().__init__([], [])
        self.message_port_register_in(pmt.intern("bursts"))
        self.set_msg_handler(pmt.intern("bursts"), self._take)
        self._reports = MessagePort(self, "report")

    def report(self) -> dict[str, Any]:
        """The rates, intervals and counts of a row of `afdm measure`; None while unknown.

        Packets count as sent up to the last burst that was found.
        """
        with self._lock:
            packets = self._sent.counts(self._end)
            row = self._totals.summary(packets["sent"])
            others = {kind: self._kinds[kind] for kind in (*KINDS[1:], "refused")}
        return {k: v for k, v in row.items() if not k.startswith(_IN_SAMPLES)} | packets | others

    def stop(self) -> bool:
        with self._lock:
            self._count(self._identifier.flush())
        return super().stop()

    @guarded
    def _take(self, message: Any) -> None:
        try:
            fields = read_burst_message(self._waveform, message)
        except ValueError as error:
            self._kinds["refused"] += 1
            if self._kinds["refused"] == 1:
                log.warning("%s The packet meter skips such messages.", error)
            return
        with self._lock:
            span = fields.pop("sample"), fields.pop("samples")
            found = self._totals.found
            self._count(self._identifier.add(Decoded(**fields), span))
        if self._totals.found > found and self._reports.connected:
            known = {key: value for key, value in self.report().items() if value is not None}
            self._reports.publish(to_message(known))

    def _count(self, verdicts: list[Verdict[tuple[int, int]]]) -> None:
        for verdict in verdicts:
            self._kinds[verdict.kind] += 1
            self._end = sum(verdict.item) if verdict.kind != CUT else verdict.item[0]
            if (label := verdict.label) is not None:
                # Times are in samples here, so the period that a packet states is of no use.
                self._sent.add(label._replace(run=label.run._replace(period=0)), *verdict.item)
                sent = SentBurst(self._waveform, verdict.decoded.header, payload_of(label))
                self._totals.add(score(verdict.decoded, sent))
