"""Doubly selective channels: as matrices, as taps, and as simulators."""
