"""Suppress other signals in the band. docs/synchronization.md describes the method."""
