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


def atom(w, d, delay, doppler):
    """a_T: the pilot's column of Theorem 1 on the paper's window, given `wrap_counts`."""
    size, pilot, spacing = w.subcarriers, w.pilot_index, round(2 * w.subcarriers * w.c1)
    m = pilot + np.arange(spacing // 2 - w.guard, spacing // 2 + 1)
    t, iota = np.arange(size), delay - round(delay)
    beta = (m - pilot + spacing * delay - doppler)[:, None]
    f = np.exp(-2j * np.pi / size * (beta * t - size * d[:, pilot] * iota)).mean(axis=1)
    cycles = w.c1 * delay**2 - (pilot + doppler) * delay / size - w.c2 * (m**2 - pilot**2)
    return m, np.exp(2j * np.pi * cycles) * f


def fibonacci_search(objective, steps, a, b, p, q):
    """Algorithm 2, evaluating both points at every step."""
    numbers = [a, b]
    while len(numbers) < steps + 3:
        numbers.append(p * numbers[-1] + q * numbers[-2])
    low, high = -0.5, 0.5
    for g in range(1, steps + 1):
        eta = q * numbers[steps + 1 - g] / numbers[steps + 3 - g]
        x1, x2 = sorted([low + eta * (high - low), high - eta * (high - low)])
        low, high = (low, x2) if objective(x1) > objective(x2) else (x1, high)
    return (low + high) / 2


def matched_pursuit(w, y, method, rho, count, fibonacci=(1, 1, 1, 1)):
    """Algorithms 1 and 3, for `count` paths: rows of (gain, delay, Doppler)."""
    d, spacing = wrap_counts(w), round(2 * w.subcarriers * w.c1)
    bins = atom(w, d, 0, 0)[0]
    residual, grid, found = y[bins].astype(complex), np.arange(rho + 1) / rho - 0.5, []

    def score(delay, doppler):
        a = atom(w, d, delay, doppler)[1]
        return abs(np.vdot(a, residual)) ** 2 / np.vdot(a, a).real

    def refine(delay, whole):
        delays = np.clip(delay + grid, 0, w.max_delay)
        if method == "mf-je":
            return max(((t, whole + k) for t in delays for k in grid), key=lambda x: score(*x))
        if method.endswith("-de"):
            delay = max(delays, key=lambda t: score(t, whole))
        if "gfs" in method:
            return delay, whole + fibonacci_search(lambda k: score(delay, whole + k), 8, *fibonacci)
        return delay, whole + max(grid, key=lambda k: score(delay, whole + k))

    for _ in range(count):
        shift = bins[np.argmax(abs(residual))] - w.pilot_index
        tap = round(-shift / spacing)
        delay, doppler = refine(tap, shift + spacing * tap)
        a = atom(w, d, delay, doppler)[1]
        weight = np.vdot(a, residual) / np.vdot(a, a).real
        residual = residual - weight * a
        found.append((weight / 10 ** (w.pilot_boost_db / 20), delay, doppler))
    return np.array(found)


def expectation_propagation(w, matrix, y, noise, points, rounds, step=0.8):
    """Scalar-variance EP, with the exact trace and the whole constellation."""
    size, data = len(matrix), w.data_indices
    mean, variance = np.zeros(size, complex), 1.0
    mean[w.pilot_index] = 10 ** (w.pilot_boost_db / 20)
    for _ in range(rounds):
        gain = matrix.conj().T @ np.linalg.inv(
            matrix @ matrix.conj().T + noise / variance * np.eye(size)
        )
        mu = np.trace(gain @ matrix).real / size
        seen, error = (mean + gain @ (y - matrix @ mean) / mu)[data], variance * (1 / mu - 1)
        logs = -(abs(seen[:, None] - points) ** 2) / error
        odds = np.exp(logs - logs.max(axis=1, keepdims=True))
        odds /= odds.sum(axis=1, keepdims=True)
        belief = odds @ points
        doubt = np.mean(odds @ abs(points) ** 2 - abs(belief) ** 2)
        share = min(doubt / error, 0.9)
        mean[data] += step * ((belief - share * seen) / (1 - share) - mean[data])
        variance += step * (np.clip(doubt / (1 - share), 1e-4, 1) - variance)
    return seen


def root_raised_cosine(samples_per_chip, rolloff, length):
    """The pulse's spectrum on an FFT grid, from its definition."""
    f = abs(np.fft.fftfreq(length, 1 / samples_per_chip))
    return np.cos(np.pi / 2 * np.clip((f - (1 - rolloff) / 2) / rolloff, 0, 1))


def from_split(data):
    """Complex values from the kernels' layout: sixteen real parts, then their imaginary parts."""
    parts = data.reshape(-1, 2, 16)
    return (parts[:, 0] + 1j * parts[:, 1]).ravel()


def delayed(chips, delay):
    """Chips through a raised cosine of roll-off 0.25, by its spectrum at two samples a chip."""
    impulses = np.zeros(4 * len(chips), complex)
    impulses[: 2 * len(chips) : 2] = chips
    response = root_raised_cosine(2, 0.25, len(impulses)) ** 2
    response = response * np.exp(-4j * np.pi * np.fft.fftfreq(len(impulses)) * delay)
    return 2 * np.fft.ifft(np.fft.fft(impulses) * response)[: 2 * len(chips) : 2]
