"""Slow, literal NumPy twins of the kernels, written from the paper's equations."""

import numpy as np


def daft_matrix(w):
    n = np.arange(w.subcarriers)
    dft = np.exp(-2j * np.pi * np.outer(n, n) / len(n)) / np.sqrt(len(n))
    return np.exp(-2j * np.pi * w.c2 * n**2)[:, None] * dft * np.exp(-2j * np.pi * w.c1 * n**2)


def wrap_counts(w):
    """d[n̄, n] of Appendix A, from the wrap times t[n, q]."""
    size, sweeps = w.subcarriers, round(2 * w.subcarriers * w.c1)
    d = np.zeros((size, size))
    for n in range(size):
        for q in range(1, sweeps + 1):
            d[(q * size - n) // sweeps + 1 : ((q + 1) * size - n) // sweeps + 1, n] = q
    return d


def theorem_one(w, paths):
    size, d = w.subcarriers, wrap_counts(w)
    index = np.arange(size)
    m, n = index[:, None], index[None, :]
    matrix = np.zeros((size, size), complex)
    for h, delay, k in zip(paths.gain, paths.delay, paths.doppler, strict=True):
        bracket = -size * w.c1 * delay**2 + (n + k) * delay + size * w.c2 * (m**2 - n**2)
        beta = m - n + 2 * size * w.c1 * delay - k
        iota = delay - round(delay)
        f = sum(np.exp(-2j * np.pi / size * (beta * t - size * d[t] * iota)) for t in index) / size
        matrix += h * np.exp(-2j * np.pi / size * bracket) * f
    return matrix


def lmmse(w, matrix, y, noise, cancel_pilot=True):
    if cancel_pilot:
        y = y - matrix[:, w.pilot_index] * 10 ** (w.pilot_boost_db / 20)
    gram = matrix.conj().T @ matrix + noise * np.eye(len(matrix))
    return np.linalg.solve(gram, matrix.conj().T @ y)[w.data_indices]


def error_db(value, reference):
    return 10 * np.log10(np.sum(abs(value - reference) ** 2) / np.sum(abs(reference) ** 2) + 1e-40)
