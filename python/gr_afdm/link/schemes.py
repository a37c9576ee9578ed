"""The modulation and coding schemes, and the limits of a packet."""

MAX_PAYLOAD = 16384

SCHEMES = (
    "bpsk-1/2",
    "qpsk-1/2",
    "qpsk-3/4",
    "16qam-1/2",
    "16qam-3/4",
    "64qam-2/3",
    "64qam-3/4",
)
"""A header names a scheme by its place here, so the order is part of the burst format."""
