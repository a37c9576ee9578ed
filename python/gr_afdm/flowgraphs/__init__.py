"""Whole flowgraphs, ready to run."""
