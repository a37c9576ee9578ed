"""Link layers joined by an air of whole frames, so that a minute of a link takes a moment."""

import heapq
import itertools
from collections import deque

import numpy as np

from gr_afdm import Waveform
from gr_afdm.link.format.shaping import burst_chips
from gr_afdm.mac.interface import Burst, LinkSettings
from gr_afdm.mac.layer import LinkLayer

SDR, TICK = Waveform.preset("sdr"), 0.005


class Payloads:
    """A source. As a file it can wait, ends and rewinds."""

    def __init__(self, payloads=(), can_wait=True, is_file=False):
        self.all, self.can_wait, self.is_file = list(payloads), can_wait, is_file
        self.waiting = deque(self.all + [b""] * is_file)

    def take(self, now):
        return self.waiting.popleft() if self.waiting else None

    def set_rate(self, rate, overhead):
        pass

    def rewind(self):
        if self.is_file:
            self.waiting = deque([*self.all, b""])
        return self.is_file


class Station:
    def __init__(self, seed, source=None, **settings):
        self.source, self.settings = source or Payloads(), LinkSettings(**settings)
        self.layer = LinkLayer(SDR, self.source, self.settings, np.random.default_rng(seed))
        self.got, self.sent, self.busy = [], [], deque([(-1, -1)], maxlen=400)
        self.reads = True


class FrameAir:
    """Every station hears every other. `fate(frame, now)` lists the extra delay of each copy."""

    def __init__(self, *stations, delay=0.01, deaf=0.0, fate=lambda frame, now: [0]):
        self.stations, self.delay, self.deaf, self.fate = list(stations), delay, deaf, fate
        self.now, self.sinr_db, self.echo = 0.0, lambda frame: 15.0, False
        self.decodes = lambda frame: True
        self._flying, self._order = [], itertools.count()

    def run(self, seconds, until=lambda: False):
        """Returns whether the condition came to hold."""
        end = self.now + seconds
        while self.now < end and not until():
            self.now += TICK
            while self._flying and self._flying[0][0] <= self.now:
                self._arrive(*heapq.heappop(self._flying)[2:])
            for station in self.stations:
                while station.reads and (payload := station.layer.take(self.now)):
                    station.got.append(payload)
                for frame in station.layer.transmit(self.now, TICK):
                    self._send(station, frame)
        return until()

    def _send(self, station, frame):
        start = max(self.now, station.busy[-1][1])
        end = start + (burst_chips(SDR, frame.header) + 128) / SDR.chip_rate
        station.busy.append((start, end))
        station.sent.append(frame)
        for late in self.fate(frame, self.now):
            entry = end + self.delay + late, next(self._order), station, frame, start, end
            heapq.heappush(self._flying, entry)

    def _arrive(self, sender, frame, start, end):
        for station in self.stations:
            overlaps = (a < end and start < b + self.deaf for a, b in reversed(station.busy))
            if (
                self.echo
                if station is sender
                else not (station.settings.half_duplex and any(overlaps))
            ):
                payload = frame.payload if self.decodes(frame) else None
                station.layer.receive(Burst(frame.header, payload, self.sinr_db(frame)), self.now)


def numbered(count, size=300, tag=0):
    """Payloads that all differ, and whose order shows."""
    return [bytes([tag]) + n.to_bytes(3).ljust(3 + n * 37 % size, b"x") for n in range(count)]
