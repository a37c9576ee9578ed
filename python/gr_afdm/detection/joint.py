"""Moved."""

from gr_afdm.estimation.estimate import Seeds as Seeds
