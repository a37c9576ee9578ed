"""What each of the receiver's heuristics earns. Run `python -m benchmarks.heuristics`."""
