"""Run programs over the real drivers and fake hardware, in a network namespace of their own.

The drivers search the network as they open a device, so they never run outside one.
The files in fakes/ list the FAKE_ variables, which are lower-case keywords here.
"""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from tests.endpoints.running import AFDM, PATIENCE, started, wait_until

HACKRF, USRP, SOAPY = "osmosdr:hackrf=0", "uhd:type=soapy,driver=fake", "soapy:driver=fake"
TUNED = "--frequency", "433.92M"
ROOT = Path(__file__).parents[3]

_MODULES = {"osmosdr": "osmosdr", "uhd": "gnuradio.uhd", "soapy": "gnuradio.soapy"}
_LIBRARIES = {"hackrf": ["-O1"], "airspy": [], "soapy": ["-lSoapySDR"]}
_PACKAGES = {
    "hackrf": "libusb-1.0-0-dev",
    "airspy": "libairspy-dev and libairspyhf-dev",
    "soapy": "libsoapysdr-dev",
}


class Result(NamedTuple):
    report: dict | None
    error: str | None
    warnings: str


class Fakes:
    """Builds each fake when it is first needed, and skips a test whose driver is absent."""

    def __init__(self, folder):
        self.folder = folder

    def environment(self, device):
        driver, _, arguments = device.partition(":")
        if importlib.util.find_spec(_MODULES[driver]) is None:
            pytest.skip(f"GNU Radio's {driver} blocks are not installed.")
        if driver == "uhd" and not any(Path("/usr/lib").glob("*/uhd/modules/libsoapySupport.so")):
            pytest.skip("uhd-soapysdr is not installed.")
        if arguments.startswith("driver=hackrf"):
            if not any(Path("/usr/lib").glob("*/SoapySDR/*/libHackRFSupport.so")):
                pytest.skip("soapysdr-module-hackrf is not installed.")
            return {"LD_PRELOAD": str(self._build("hackrf"))}
        if driver != "osmosdr":
            return {"SOAPY_SDR_PLUGIN_PATH": str(self._build("soapy").parent)}
        for name in ("hackrf", "airspy"):
            if arguments.startswith(name):
                return {"LD_PRELOAD": str(self._build(name))}
        return {}

    def _build(self, name):
        library = self.folder / name / "libfake.so"
        if not library.exists():
            library.parent.mkdir(exist_ok=True)
            source = Path(__file__).with_name("fakes") / f"{name}.cc"
            compiler = ["g++", "-std=c++17", "-shared", "-fPIC", "-pthread", source, "-o", library]
            try:
                built = subprocess.run(compiler + _LIBRARIES[name], capture_output=True, text=True)
            except FileNotFoundError:
                pytest.skip("g++ is not installed.")
            if ": No such file or directory" in built.stderr:
                pytest.skip(f"The fake {name} needs {_PACKAGES[name]}.")
            assert built.returncode == 0, built.stderr
        return library


class Namespace:
    """A network namespace with only a loopback interface. `enter` prefixes a command."""

    def __init__(self, stack):
        script = "ip link set lo up && echo up && exec cat"
        try:
            holder = stack.enter_context(started(program=["unshare", "-rn", "sh", "-c", script]))
        except FileNotFoundError:
            pytest.skip("unshare is not installed.")
        if holder.stdout.readline() != b"up\n":
            pytest.skip("This user may not make a network namespace, or iproute2 is missing.")
        self.enter = ["nsenter", f"-t{holder.pid}", "--user", "--net", "--preserve-credentials"]


class Lab:
    """One test's radios. Their events go to one log, and what they send to the file `air`."""

    def __init__(self, folder, fakes, namespace, workers):
        self.folder, self.air = folder, folder / "air"
        self._fakes, self._namespace, self._workers = fakes, namespace, workers

    def start(self, device, *arguments, program=AFDM, environment=None, enter=None, **fake):
        """A process, for a `with` statement. `enter` puts it in another namespace."""
        variables = self._fakes.environment(device) | self._variables(fake) | (environment or {})
        command = (enter or self._namespace.enter) + program
        return started(*arguments, program=command, env=os.environ | variables, cwd=self.folder)

    def beside(self, script, *arguments):
        """A Python script in the same namespace, for a `with` statement."""
        return started(script, *arguments, program=[*self._namespace.enter, sys.executable, "-c"])

    def run(self, device, *arguments, **fake):
        """Run `afdm` in a process that later tests use again, which saves a second each time."""
        worker = self._workers(self._fakes.environment(device))
        request = {"arguments": list(map(str, arguments)), "variables": self._variables(fake)}
        worker.stdin.write(json.dumps(request).encode() + b"\n")
        result = Result(*json.loads(worker.stdout.readline()))
        assert "Traceback" not in (result.error or ""), result.error
        return result

    def send(self, device, *options, data=b"one packet", **fake):
        (self.folder / "sent").write_bytes(data)
        ends = "--input", self.folder / "sent", "--output", device, "--no-whole-file"
        return self.run(device, "tx", *ends, *options, **fake)

    def receive(self, device, *options, seconds=0.01, **fake):
        ends = "--input", device, "--output", self.folder / "received", "--duration", seconds
        return self.run(device, "rx", *ends, *options, **fake)

    @property
    def received(self):
        path = self.folder / "received"
        return path.read_bytes() if path.exists() else b""

    def on_the_air(self, device):
        """The samples that a transmitter has sent."""
        if device.startswith("osmosdr"):
            return (np.fromfile(self.air, np.int8) / np.float32(127)).view(np.complex64)
        return np.fromfile(self.air, np.complex64)

    def log(self):
        """Every event so far, as (time, name, values)."""
        path = self.folder / "events"
        lines = [line.split() for line in path.read_text().splitlines()] if path.exists() else []
        return [(float(time), name, values) for time, name, *values in lines]

    def events(self):
        return [name for _, name, _ in self.log()]

    def values(self, event):
        """The first value of each such event."""
        texts = [values[0] for _, name, values in self.log() if name == event]
        return [float(text) if text[0].isdigit() else text for text in texts]

    def wait_for(self, event, process):
        wait_until(lambda: event in self.events() or process.poll() is not None)
        assert event in self.events(), process.stderr.read()

    def _variables(self, fake):
        fake = {"log": self.folder / "events", "tx": self.air} | fake
        return {f"FAKE_{name.upper()}": str(value) for name, value in fake.items()}


def finish(process):
    """The status, the report and the messages of a command that was given --json."""
    output, errors = process.communicate(timeout=PATIENCE)
    assert b"Traceback" not in errors, errors
    return process.returncode, json.loads(output or "null"), errors.decode()
