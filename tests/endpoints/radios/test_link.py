"""Two stations take turns on one frequency, each with one radio and a network of its own."""

import hashlib
import os
import random
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from tests.cli.commands.test_link import CLIENT, SERVER, UNSHARE, inside, is_up
from tests.endpoints.radios.hardware import SOAPY, USRP
from tests.endpoints.running import PATIENCE, interrupt, started, wait_until

# A narrow signal leaves a busy computer time to keep up with both stations.
SLOW = "--chip-rate", "125k"
ONE_FREQUENCY = "--tx-frequency", "433.92M", "--rx-frequency", "433.92M"


@pytest.mark.parametrize(
    ("radios", "options", "hears_itself"),
    [
        (["osmosdr:hackrf=0", "osmosdr:hackrf=1"], ["--sample-rate", "2M"], False),
        ([USRP] * 2, [], True),
        ([SOAPY] * 2, [], True),
    ],
    ids=["hackrf", "usrp", "soapy"],
)
def test_a_ping_and_a_tcp_copy_cross(lab, radios, options, hears_itself):
    trial = [*UNSHARE, "ip", "tuntap", "add", "trial", "mode", "tun"]
    if subprocess.run(trial, capture_output=True).returncode:
        pytest.skip("This user may not make a TUN interface in a network namespace.")
    data, air = random.Random(1).randbytes(10_000), {"air": lab.folder, "epoch": time.monotonic()}
    logs = [lab.folder / f"events{number}" for number in range(2)]
    with ExitStack() as stack:
        stations = []
        for number, radio in enumerate(radios):
            ends = "--tx", radio, "--rx", radio, "--tun", f"afdm0,10.9.0.{number + 1}/24"
            arguments = "link", *ends, *ONE_FREQUENCY, *SLOW, *options, "--json"
            fake = air | {"station": number, "tx": os.devnull, "log": logs[number]}
            stations.append(
                stack.enter_context(lab.start(radio, *arguments, enter=UNSHARE, **fake))
            )
        wait_until(lambda: all(map(is_up, stations)))
        wait_until(lambda: all(log.exists() and "start_rx" in log.read_text() for log in logs))
        try:
            ping_and_copy(*stations, data)
        finally:
            reports = [interrupt(station) for station in stations]
            print(*reports, sep="\n")
    assert reports[1]["link"]["delivered_bytes"] > len(data)
    for report, log in zip(reports, logs, strict=True):
        assert (report["link"]["own"] > 0) == hears_itself
        assert log.read_text().split()[-1] == "close"


def ping_and_copy(first, second, data):
    ping = [*inside(first), "ping", "-n", "-A", "-c", "2", "-w", str(PATIENCE), "10.9.0.2"]
    subprocess.run(ping, check=True)
    python = [sys.executable, "-c"]
    with started(SERVER, program=inside(second) + python) as server:
        server.stdout.readline()
        subprocess.run([*inside(first), *python, CLIENT], input=data, check=True, timeout=PATIENCE)
        assert server.stdout.readline().strip().decode() == hashlib.sha256(data).hexdigest()
