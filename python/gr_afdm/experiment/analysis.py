"""One pass over the samples: every estimator and equalizer on the same bursts."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from gr_afdm.experiment.fading import rays_in
from gr_afdm.experiment.identification import Anchor, Decoded, Identifier, Verdict
from gr_afdm.experiment.known_channel import KnownChannel
from gr_afdm.experiment.losses import SentCounter
from gr_afdm.experiment.packets import Label, payload_of
from gr_afdm.experiment.plan import Names, Plan
from gr_afdm.experiment.scores import Score, Totals, score
from gr_afdm.experiment.sent import SentBurst
from gr_afdm.experiment.sounding import Snapshots, Sounder, Sounding
from gr_afdm.link.decoder import BurstDecoder
from gr_afdm.link.format.shaping import LEAD
from gr_afdm.link.receiver import Receiver
from gr_afdm.link.reception import Arrival, Reception
from gr_afdm.methods import Method

_REFERENCE = "joint", "lmmse"  # It identifies the packets, whichever others are measured.
_MAX_MISFIT = 0.1  # beyond the noise: the known channel is then not the one that arrived
_PIECE_CHIPS = 1 << 14  # A user's estimator may return N² numbers a symbol, so it gets few at once.


class Outcome(NamedTuple):
    """What one estimator and equalizer made of a burst. Only a test packet has a score."""

    reception: Reception
    score: Score | None = None
    nmse: float | None = None


class Burst(NamedTuple):
    """A burst that was found. `kind` is one of `identification.KINDS`."""

    kind: str
    label: Label | None
    sent: SentBurst | None  # of a test packet
    reference: Reception  # by the default receiver
    sounding: Sounding
    outcomes: dict[Names, Outcome]

    @property
    def arrival(self) -> Arrival:
        return self.reference.arrival

    def estimates(self) -> dict[str, Snapshots]:
        """The channel as each estimator saw it."""
        receptions = {names.estimator: each.reception for names, each in self.outcomes.items()}
        origin = self.sounding.paths.carrier_offset
        return {name: Snapshots.estimated(each, origin) for name, each in receptions.items()}


class _Heard(NamedTuple):
    receptions: list[Reception]  # from each decoder
    filtered: np.ndarray  # as `Sounder.cut` gives them


class Analysis:
    """Takes a stream of samples, and scores its test packets in constant memory.

    Args:
        earlier: A pass over the same samples, before noise was added to them.

    Attributes:
        listened: The samples whose bursts have all been counted.
        misfits: Test packets whose channel was not the known one, and so have no NMSE.
    """

    def __init__(self, plan: Plan, earlier: "Analysis | None" = None) -> None:
        w, rate, self._plan = plan.waveform, plan.sample_rate, plan
        self.receiver = Receiver(
            w, rate, antennas=plan.antennas, suppress_interference=plan.suppress_interference
        )
        self._sounder = Sounder(w, rate, plan.antennas, snr_only=earlier is not None)
        self._pairs: list[tuple[Method, Method]] = [_REFERENCE]
        self._pairs += [pair for pair in plan.pairs.values() if pair != _REFERENCE]
        self.decoders = [BurstDecoder(w, *pair, plan.retries) for pair in self._pairs]
        anchor: Anchor | None = earlier.identifier.first_anchor if earlier else None
        self.identifier: Identifier[_Heard] = Identifier(w, anchor)
        self.sent, self.kinds = SentCounter(), Counter[str]()
        self.totals = defaultdict[Names, Totals](Totals)
        self.samples = self.listened = self.misfits = self.interfered = 0
        own = all(isinstance(method, str) for method in plan.estimators.values())
        self.piece = None if own else round(_PIECE_CHIPS * rate / w.chip_rate)

    def push(self, samples: np.ndarray | None) -> list[Burst]:
        """Take samples, or None at their end. Returns the bursts now settled, in order."""
        if samples is not None:
            self.samples += samples.shape[-1]
            self._sounder.push(samples)
        verdicts = []
        for receptions in self.receiver.compare(self.decoders, samples):
            good = (each for each in receptions if each.payload is not None)
            decoded, arrival = Decoded.of(next(good, receptions[0])), receptions[0].arrival
            if self._is_cut_off(arrival):
                decoded = decoded._replace(bits=None)
            matrices = (each.first_pass.all_paths.matrix for each in receptions)
            size = sum(matrix.nbytes for matrix in matrices if matrix is not None)
            heard = _Heard(receptions, self._sounder.cut(arrival))
            verdicts += self.identifier.add(decoded, heard, size)
        if samples is None:
            verdicts += self.identifier.flush()
        bursts = [self._score(verdict) for verdict in verdicts]
        self.listened = self.samples if samples is None else self.listened
        return bursts

    def _is_cut_off(self, arrival: Arrival) -> bool:
        """The receiver completes such a burst with silence, whose errors are not the link's."""
        ramp = LEAD * self._plan.sample_rate / self._plan.waveform.chip_rate
        return arrival.sample + arrival.samples - ramp > self.samples

    def _score(self, verdict: Verdict[_Heard]) -> Burst:
        plan, label, (receptions, filtered) = self._plan, verdict.label, verdict.item
        arrival, rate = receptions[0].arrival, plan.sample_rate
        rows = plan.rows(arrival.header.waveform)
        places = {names: self._pairs.index(pair) for names, pair in rows.items()}
        outcomes = {names: Outcome(receptions[place]) for names, place in places.items()}
        payload = payload_of(label) if label else verdict.decoded.payload()
        sent = SentBurst(plan.waveform, arrival.header, payload) if payload else None
        sounding = self._sounder.sound(arrival, filtered, sent.chips() if sent else None)
        self.kinds[verdict.kind] += 1
        self.interfered += arrival.interference is not None
        self.listened = min(arrival.sample + arrival.samples, self.samples)
        if label is None or sent is None:
            return Burst(verdict.kind, None, None, receptions[0], sounding, outcomes)
        self.sent.add(label, arrival.sample / rate, arrival.samples / rate, arrival.header.waveform)
        channel = self._known_channel(label, sent, receptions[0], sounding)
        ratios = {"snr_db": sounding.snr, "es_n0_db": sounding.snr * sent.symbol_energy}
        for names, (reception, _, _) in outcomes.items():
            errors = score(Decoded.of(reception), sent)
            modem = self.decoders[places[names]].modem(arrival.header)  # with its model of a path
            nmse = channel.nmse(modem, reception.first_pass) if channel else None
            self.totals[names].add(errors, **ratios, nmse_db=nmse)
            outcomes[names] = Outcome(reception, errors, nmse)
        return Burst(verdict.kind, label, sent, receptions[0], sounding, outcomes)

    def _known_channel(
        self, label: Label, sent: SentBurst, reception: Reception, sounding: Sounding
    ) -> KnownChannel | None:
        rays = self._plan.rays or rays_in(label.run.fading)
        if rays is None:
            return None
        start = label.place * label.run.period
        if not label.run.period:
            start = reception.arrival.sample / self._plan.sample_rate
        channel = KnownChannel(sent, rays, start, reception.first_pass, sounding.antenna)
        if channel.misfit <= _MAX_MISFIT + 3 / sounding.snr:
            return channel
        self.misfits += 1
        return None
