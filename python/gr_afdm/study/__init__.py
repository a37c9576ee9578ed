"""Analysis, Monte Carlo sweeps and figures."""
