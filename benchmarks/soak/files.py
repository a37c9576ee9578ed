"""Whole files, each from its own `afdm tx` to its own `afdm rx`."""

import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.soak import signals
from benchmarks.soak.process import AFDM, START_SECONDS, Process
from gr_afdm.cli.running.payload_output import INCOMPLETE

_OLD = b"what the output held before"
_MILD, _SEVERE = 0.1, 0.6  # shares of the samples; the repair packets are 0.23 of them


class Transfer(NamedTuple):
    """How one file fared."""

    description: str
    whole: bool
    peak: float  # the receiver's megabytes
    failure: str | None


def transfer(seed: int, number: int, folder: Path) -> Transfer:
    """A file must survive a mild fault. After a severe one, the output is right or unchanged."""
    rng = np.random.default_rng([seed, number])
    link = signals.draw_link(rng, str(rng.choice(["sdr", "wide-doppler"])))
    packet_size = signals.log_uniform(rng, 64, 600)
    content = rng.bytes(int(packet_size * rng.uniform(30, 100)))
    fault = str(rng.choice([each for each in signals.FAULTS if each != "weak"]))
    share = _SEVERE if rng.random() < 1 / 3 else _MILD

    samples = signals.propagated(rng, link, _sent(content, link, packet_size), signals.STRONG_DB)
    start = int(len(samples) * rng.uniform(0, 1 - share))
    before, hit, after = np.split(samples, [start, start + int(len(samples) * share)])
    (output := folder / "file").write_bytes(_OLD)
    receiver = Process("rx", "--whole-file", f"--preset={link.preset}", f"--output={output}")
    for part in (before, signals.damaged(rng, hit, fault), after):
        receiver.write(part)
    receiver.finish()

    whole, failure = receiver.child.returncode == 0, receiver.failure(0, INCOMPLETE)
    if output.read_bytes() != (content if whole else _OLD):
        failure = "the output is wrong"
    elif not whole and share == _MILD:
        failure = failure or "it did not arrive"
    description = f"{len(content)} B of {link}, {fault} in {share:.0%}"
    return Transfer(description, whole, receiver.peak, failure)


def _sent(content: bytes, link: signals.Link, packet_size: int) -> np.ndarray:
    command = [*AFDM, "tx", "--whole-file", f"--preset={link.preset}", f"--mcs={link.mcs}"]
    command += [f"--packet-size={packet_size}", "--format=cf32"]
    command += [f"--waveform={link.kind}"] if link.kind else []
    limits = {"timeout": START_SECONDS, "start_new_session": True, "check": True}
    result = subprocess.run(
        command, input=content, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, **limits
    )
    return np.frombuffer(result.stdout, np.complex64)
