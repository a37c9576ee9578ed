"""The names of inputs and outputs that are not files: KIND:DETAILS."""

import re

RADIOS = ("uhd", "osmosdr", "soapy")
ZMQ_INPUTS, ZMQ_OUTPUTS = ("zmq-sub", "zmq-pull"), ("zmq-pub", "zmq-push")
FILE = "file"
LOOPBACK = "127.0.0.1"

_KINDS = (*RADIOS, *ZMQ_INPUTS, *ZMQ_OUTPUTS, "udp", "tun")
_HOST_AND_PORT = re.compile(r"(?://)?(?:(\[[0-9a-fA-F:.]+\]|[\w.*-]*):)?([0-9]{1,5})")


def kind_of(name: str) -> str:
    """The KIND of a name, or FILE."""
    kind, colon, _ = name.partition(":")
    return kind.lower() if colon and kind.lower() in _KINDS else FILE


def split(name: str, role: str, allowed: tuple[str, ...]) -> tuple[str, str]:
    """A name's kind, if it is FILE or `allowed` in this role, and its details."""
    if (kind := kind_of(name)) in allowed:
        return kind, name.partition(":")[2]
    if kind != FILE or not name or re.match(r"(tcp|ipc|zmq)://", name):
        kinds = ", ".join(f"{kind}:" for kind in allowed)
        choices = f"a file, -, or one of: {kinds}" if kinds else "a file or -."
        raise ValueError(f"{name!r} cannot be {role}. Use {choices}")
    return FILE, name


def host_and_port(text: str) -> tuple[str, int]:
    """From PORT, which is on this machine only, or HOST:PORT."""
    match = _HOST_AND_PORT.fullmatch(text)
    if match is None or not 0 < int(match[2]) < 1 << 16:
        raise ValueError(f"{text!r} is not an address. Write it like 5555 or {LOOPBACK}:5555.")
    return match[1] or LOOPBACK, int(match[2])


def zmq_endpoint(text: str) -> str:
    """From PORT, HOST:PORT, tcp://HOST:PORT or ipc://PATH."""
    if text.startswith("ipc://"):
        return text
    host, port = host_and_port(text.removeprefix("tcp://"))
    return f"tcp://{LOOPBACK if host == 'localhost' else host}:{port}"
