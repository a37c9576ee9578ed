"""Feed the receiving commands hostile streams for a long time, and check all that comes out.

One `afdm rx` for each of two presets, and one `afdm measure`, get bursts of any waveform, size,
scheme, level and gap. A third are hit by dropped samples, NaNs, clipping, noise or an interferer.
The first receiver also gets enough noise for its sample count to pass 2³² within an hour, and tap
subscribers that come, stall and go. Every minute a whole file is sent. Beside them runs a
half-duplex link, whose ends are killed and started again.

Ends with status 1 on a wrong payload, a lost strong burst, a hole in the link's data, a stall, or
too much memory or growth in it. Ctrl-C and SIGTERM end the run early, with its summary.
"""

import argparse
import itertools
import os
import signal
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import zmq

from benchmarks.soak.files import Transfer, transfer
from benchmarks.soak.streams import GROUP, NOISE, MeasuredStream, PacketStream, Stream
from benchmarks.soak.summary import summarize_files, summarize_link, summarize_stream
from benchmarks.soak.two_way import TwoWayLink

STREAMS = "sdr", "wide-doppler", "test-packets"
_TURNS = "sdr", "wide-doppler", "sdr", "test-packets", "sdr"
_LEAST_RATE = 1.4e6  # samples a second to the first receiver: 2³² in 52 minutes
_FILE_SECONDS, _PROGRESS_SECONDS = 60, 300


def open_stream(name: str, seed: int, folder: Path, *options: str) -> Stream:
    if name == "test-packets":
        return MeasuredStream(seed, folder)
    return PacketStream(name, seed, *options)


def subscribe(address: str, seed: int, stop: threading.Event) -> None:
    rng = np.random.default_rng(seed)
    while not stop.wait(rng.uniform(0, 5)):
        with zmq.Context.instance().socket(zmq.SUB) as socket:
            socket.connect(address)
            socket.subscribe(rng.choice(["", "packets", "paths", "spectrum", "counters"]).encode())
            end, stalled = time.monotonic() + rng.uniform(0, 5), rng.random() < 0.3
            while not stop.is_set() and time.monotonic() < end:
                if stalled:
                    time.sleep(0.05)
                elif socket.poll(50):
                    socket.recv_multipart()


def processor_seconds(streams: list[Stream]) -> float:
    """Of this process and all that it started. The link's count only once they have ended."""
    return sum(os.times()[:4]) + sum(stream.process.processor_seconds() for stream in streams)


def soak(seconds: float, cores: float, seed: int, folder: Path) -> bool:
    """Returns whether all was well."""
    stop, address = threading.Event(), f"ipc://{folder}/taps"
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    (folder / "first").mkdir()
    # Compiling takes memory and time that a receiver never needs again, so do it in other runs.
    for name in STREAMS:
        stream = open_stream(name, seed, folder / "first")
        stream.send_group(0)
        stream.finish()
    spent = processor_seconds([])
    streams = [open_stream(STREAMS[0], seed, folder, f"--taps={address}")]
    streams += [open_stream(name, seed, folder) for name in STREAMS[1:]]
    for index in range(2):
        threading.Thread(target=subscribe, args=(address, index, stop), daemon=True).start()
    link = TwoWayLink(seed, folder / "air")
    transfers: dict[int, Transfer] = {}
    turns = itertools.cycle(streams[STREAMS.index(name)] for name in _TURNS)
    first, start, next_progress = streams[0].process, time.monotonic(), _PROGRESS_SECONDS

    while (elapsed := time.monotonic() - start) < seconds and not stop.is_set():
        if not all(stream.process.running for stream in streams):
            break
        if elapsed > next_progress:
            next_progress += _PROGRESS_SECONDS
            print(f"{elapsed / 60:.0f} min:", "; ".join(map(_progress, streams)), flush=True)
        if first.samples < _LEAST_RATE * elapsed:
            first.write(np.tile(NOISE, 8))
        elif processor_seconds(streams) - spent > cores * elapsed:
            time.sleep(0.1)
        elif elapsed > _FILE_SECONDS * (len(transfers) + 0.5):
            transfers[len(transfers)] = transfer(seed, len(transfers), folder)
        else:
            stream = next(turns)
            stream.send_group(len(stream.sent) // GROUP)

    stop.set()
    link.finish()
    for stream in streams:
        stream.finish()
    used = (processor_seconds(streams) - spent) / (time.monotonic() - start)
    print(f"Seed {seed}: {elapsed / 60:.1f} minutes on {used:.2f} cores")
    verdicts = [summarize_stream(stream, seed) for stream in streams] + [summarize_link(link)]
    return summarize_files(transfers, seed) and all(verdicts)


def replay(name: str, number: int, seed: int, folder: Path, save: Path | None) -> bool:
    """Send one file again, or the group that holds one burst. Returns whether all was well."""
    if name == "files":
        return summarize_files({number: transfer(seed, number, folder)}, seed)
    stream = open_stream(name, seed, folder)
    samples = stream.send_group(number // GROUP)
    stream.finish()
    if save:
        samples.tofile(save)
    for each, sent in stream.sent.items():
        fate = "arrived" if each in stream.arrived else "did not arrive"
        print(f"Burst {each}, from sample {sent.start}: {sent}; {fate}")
    return summarize_stream(stream, seed)


def _progress(stream: Stream) -> str:
    return f"{stream.name} {len(stream.sent):,} bursts, {stream.process.peak:.0f} MB"


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cores", type=float, default=np.inf, help="the most to use, such as 0.5")
    parser.add_argument(
        "--replay",
        nargs=2,
        metavar=("STREAM", "NUMBER"),
        help=f"send only this burst and its neighbours, or this file: {', '.join(STREAMS)}, files",
    )
    parser.add_argument("--save", type=Path, help="keep the replayed bursts, as cf32 at 2 MS/s")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if not options.replay:
            return int(not soak(60 * options.minutes, options.cores, options.seed, Path(folder)))
        name, number = options.replay
        if name not in (*STREAMS, "files") or not number.isdecimal():
            parser.error("--replay takes a stream and a number, such as sdr 1234")
        return int(not replay(name, int(number), options.seed, Path(folder), options.save))


if __name__ == "__main__":
    sys.exit(main())
