"""The stream tags that the packet blocks exchange."""

import pmt

BURST = pmt.intern("afdm_burst")
"""On a burst's first symbol."""
