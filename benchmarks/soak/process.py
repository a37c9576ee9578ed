"""A receiving command that is fed through a pipe, with its memory and processor time."""

import json
import os
import select
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.soak.signals import SAMPLE_RATE

AFDM = sys.executable, "-m", "gr_afdm"
STALL_SECONDS = 60
START_SECONDS = 900  # A first start compiles the kernels.


class Process:
    """One `afdm` command that reads its standard input.

    Attributes:
        samples: How many it has been given.
        memory: Pairs of the monotonic time and its resident megabytes.
        peak: The most megabytes that it ever held.
        stalled: Whether it was killed, because it took no samples or did not end.
    """

    def __init__(
        self, *arguments: str, stdout: int | None = None, sample_rate: float = SAMPLE_RATE
    ) -> None:
        self.samples, self.peak, self.stalled = 0, 0.0, False
        self.memory: list[tuple[float, float]] = []
        self._log = tempfile.TemporaryFile()  # noqa: SIM115  `finish` closes it.
        command = [*AFDM, *arguments, "--format=cf32", f"--sample-rate={sample_rate}", "--json"]
        pipes = {"stdin": subprocess.PIPE, "stdout": stdout or self._log, "stderr": self._log}
        # In its own session, Ctrl-C does not reach it. It ends when its input does.
        self.child = subprocess.Popen(command, start_new_session=True, **pipes)
        os.set_blocking(self.child.stdin.fileno(), False)
        self.output = ""

    @property
    def running(self) -> bool:
        return not self.stalled and self.child.poll() is None

    def write(self, samples: np.ndarray) -> None:
        """Returns early if the command has ended or stalls."""
        rest, pipe = memoryview(samples.view(np.uint8)), self.child.stdin.fileno()
        with suppress(BrokenPipeError):
            while rest and not self.stalled:
                if select.select([], [pipe], [], self._patience())[1]:
                    rest = rest[os.write(pipe, rest) :]
                else:
                    self._kill()
        self.samples += len(samples)
        if resident := self._megabytes():
            self.memory.append((time.monotonic(), resident))

    def finish(self) -> dict[str, Any]:
        """End the input and wait. Returns the command's report, which is empty if it has none."""
        self.child.stdin.close()
        deadline = time.monotonic() + self._patience()
        while self.child.poll() is None:
            self._megabytes()
            time.sleep(0.05)
            if time.monotonic() > deadline:
                self._kill()
        with self._log:
            self._log.seek(0)
            self.output = self._log.read().decode(errors="replace")
        reports = [line for line in self.output.splitlines() if line.startswith("{")]
        return json.loads(reports[-1]) if reports else {}

    def failure(self, *statuses: int) -> str | None:
        """After `finish`: what went wrong, unless it ended quietly with one of these statuses."""
        if self.stalled:
            return f"stalled near sample {self.samples:,}"
        if self.child.returncode not in statuses or "Traceback" in self.output:
            return f"ended with status {self.child.returncode}: {self.output[-1500:]}"
        return None

    def processor_seconds(self) -> float:
        """0 once it has been waited for: `os.times` counts it from then on."""
        if self.child.returncode is not None:
            return 0.0
        fields = Path(f"/proc/{self.child.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def _patience(self) -> float:
        starting = not self.memory or time.monotonic() < self.memory[0][0] + STALL_SECONDS
        return START_SECONDS if starting else STALL_SECONDS

    def _kill(self) -> None:
        self.stalled = True
        self.child.kill()

    def _megabytes(self) -> float:
        """What is resident now; 0 after its end. It also updates `peak`."""
        if self.child.returncode is not None:
            return 0.0
        lines = Path(f"/proc/{self.child.pid}/status").read_text().splitlines()
        sizes = {line[:5]: int(line.split()[1]) * 1024 / 1e6 for line in lines if line[:2] == "Vm"}
        self.peak = max(self.peak, sizes.get("VmHWM", 0))
        return sizes.get("VmRSS", 0)
