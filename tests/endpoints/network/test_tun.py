"""Each test runs in a network namespace of its own."""

import subprocess
import sys

import pytest

UNSHARE = ["unshare", "--map-root-user", "--net"]
START = """
import subprocess, time
from gr_afdm.endpoints.network.ip import Tun

def ip(words):
    subprocess.run(["ip", *words.split()], check=True)

def packets(tun, now=0):
    time.sleep(0.3)
    return list(iter(lambda: tun.take(now), None))
"""
ERRORS = """
def deleted():
    with Tun("gone") as tun:
        ip("link delete gone")
        packets(tun)

ip("tuntap add tap0 mode tap")
with Tun("busy"):
    for attempt in (lambda: Tun("tap0"), lambda: Tun("busy"), deleted):
        try:
            attempt()
        except ValueError as error:
            print(error)
"""
TRAFFIC = """
with Tun("afdm0,10.9.0.1/24") as tun:
    print(len(packets(tun)))
    tun.set_rate(12_500, 0)
    subprocess.run("ping -c 1 -W 0.1 -s 60000 10.9.0.2".split(), capture_output=True)
    first = tun.take(0)
    print(len([first, *packets(tun, now=10)]), tun.dropped)
"""


def printed(script):
    trial = [*UNSHARE, "ip", "tuntap", "add", "trial", "mode", "tun"]
    if subprocess.run(trial, capture_output=True).returncode:
        pytest.skip("This user may not make a TUN interface in a network namespace.")
    done = subprocess.run([*UNSHARE, sys.executable, "-c", START + script], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().splitlines()


def test_an_interface_that_cannot_be_used_is_named_with_the_cause():
    tap, busy, deleted = printed(ERRORS)
    assert "tap0: it is a TAP" in tap
    assert "busy: it is busy" in busy
    assert "gone was deleted" in deleted


def test_an_idle_interface_sends_nothing_and_a_large_ping_keeps_all_its_fragments():
    assert printed(TRAFFIC) == ["0", "41 0"]
