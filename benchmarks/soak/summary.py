"""Print what a soak found. Each function returns whether all was well."""

import numpy as np

from benchmarks.soak.files import Transfer
from benchmarks.soak.signals import FAULTS
from benchmarks.soak.streams import UNTOUCHED, Stream
from benchmarks.soak.two_way import TwoWayLink
from gr_afdm.cli.running.payload_output import INCOMPLETE

MOST_MEGABYTES, MOST_GROWTH = 500, 1.05
_SETTLING_SECONDS = 600  # In a shorter run, memory still grows with each new largest burst.
_MOST_LISTED = 20


def summarize_stream(stream: Stream, seed: int) -> bool:
    process, lost = stream.process, stream.lost()
    faults = {
        fault: [number in stream.arrived for number, s in stream.sent.items() if s.fault == fault]
        for fault in (UNTOUCHED, *FAULTS)
    }
    print(f"{stream.name}: {len(stream.sent):,} bursts in {process.samples:,} samples")
    print(f"  Wrong payloads: {len(stream.wrong)}")
    print(f"  Untouched strong bursts lost: {len(lost)} of {len(faults.pop(UNTOUCHED)):,}")
    arrivals = (f"{fault} {sum(each)}/{len(each)}" for fault, each in faults.items() if each)
    print(f"  Arrived despite a fault: {', '.join(arrivals) or 'none'}")
    for verdict, numbers in (("Wrong, at or after", stream.wrong), ("Lost", lost)):
        for number in numbers[:_MOST_LISTED]:
            sent = stream.sent[number]
            print(f"  {verdict}: {sent}. {_replay(seed, stream.name, number)}")
    if failure := process.failure(0, INCOMPLETE):
        print(f"  The command {failure}")
        last = max(stream.arrived, default=0)
        print(f"  It failed after this burst. {_replay(seed, stream.name, last)}")
    return _summarize_memory(stream) and not (stream.wrong or lost or failure)


def summarize_files(transfers: dict[int, Transfer], seed: int) -> bool:
    whole = sum(each.whole for each in transfers.values())
    failed = {number: each for number, each in transfers.items() if each.failure}
    peak = max((each.peak for each in transfers.values()), default=0)
    print(f"files: {len(transfers)} sent, {whole} whole, {len(failed)} failures")
    for number, each in failed.items():
        print(f"  {each.description}: {each.failure}. {_replay(seed, 'files', number)}")
    print(f"  Peak memory: {peak:.0f} MB{_excess(peak)}")
    return not failed and peak <= MOST_MEGABYTES


def summarize_link(link: TwoWayLink) -> bool:
    for end in link.stations:
        print(f"link, station {end.name}: {end.runs} runs wrote {end.lines:,} lines")
        for failure in end.failures[:_MOST_LISTED]:
            print(f"  Failure: {failure}")
        print(f"  Peak memory: {end.peak:.0f} MB{_excess(end.peak)}")
    return all(e.lines and not e.failures and e.peak <= MOST_MEGABYTES for e in link.stations)


def _summarize_memory(stream: Stream) -> bool:
    peak = stream.process.peak
    print(f"  Peak memory: {peak:.0f} MB{_excess(peak)}")
    times, sizes = np.reshape(stream.process.memory, (-1, 2)).T
    if not len(times) or times[-1] - times[0] < _SETTLING_SECONDS:
        return peak <= MOST_MEGABYTES
    edges = np.searchsorted(times, np.linspace(times[0], times[-1], 5)[1:-1])
    quarters = [quarter.max(initial=0) for quarter in np.split(sizes, edges)]
    grows = quarters[3] > MOST_GROWTH * max(quarters[:2])
    listed = ", ".join(f"{each:.0f}" for each in quarters)
    print(f"  Most memory between bursts, in each quarter: {listed} MB{'; it grows' * int(grows)}")
    return peak <= MOST_MEGABYTES and not grows


def _excess(megabytes: float) -> str:
    return f", over the limit of {MOST_MEGABYTES}" if megabytes > MOST_MEGABYTES else ""


def _replay(seed: int, name: str, number: int) -> str:
    return f"Replay: --seed {seed} --replay {name} {number}"
