"""The modulation and coding schemes, the kinds of waveform, and the limits of a packet."""

MAX_PAYLOAD = 16384
REDUNDANCY = 0.3
"""A whole file's repair packets for each packet of data, by default."""

SCHEMES = (
    "bpsk-1/2",
    "qpsk-1/2",
    "qpsk-3/4",
    "16qam-1/2",
    "16qam-3/4",
    "64qam-2/3",
    "64qam-3/4",
    "ldpc-bpsk-1/4",
    "ldpc-bpsk-1/2",
    "ldpc-qpsk-1/2",
    "ldpc-qpsk-3/4",
    "ldpc-16qam-1/2",
    "ldpc-16qam-3/4",
    "ldpc-64qam-2/3",
    "ldpc-64qam-5/6",
)
"""A header names a scheme by its place here, so the order is part of the burst format.

The header's last number, 15, is kept for an extension.
"""

DEFAULT_SCHEME = "ldpc-qpsk-1/2"

KINDS = ("afdm", "ofdm", "otfs", "ocdm")
"""The waveforms of burst format 2. Its header names one by its place here."""


def modulation_of(mcs: str) -> str:
    """A scheme's constellation, such as "qpsk"."""
    return mcs.split("-")[-2]


def rate_of(mcs: str) -> str:
    """A scheme's code rate, such as "1/2"."""
    return mcs.split("-")[-1]
