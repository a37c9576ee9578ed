"""The receiver's heuristics, and how to switch each off. Files are under `link/`."""

from typing import NamedTuple


class Heuristic(NamedTuple):
    file: str
    name: str
    code: str  # a piece of the file, with braces round one expression
    off: str  # what that expression is without the heuristic


_BY_FILE = {
    "decoder.py": [
        ("retry-suppresses", "lambda attempt: {attempt.unsuppressed is not None}", "False"),
        ("retry-reestimates", "{attempt.number >= _REESTIMATING_RETRY}", "False"),
        ("retry-equalizes", '"equalize", lambda attempt: {attempt.promising}', "False"),
        ("interfered-retries-doubled", "{_RETRY_FACTOR_WITH_INTERFERENCE} if", "1"),
        ("hopeless-bursts-dropped", "{_LEAST_CAPACITY} *", "0"),
    ],
    "sync/detector.py": [
        ("loud-pieces-lowered", "{_LOUD * quietest}", "max(levels)"),
        ("search-whitened", "{levels[group] > ceiling}", "False"),
        ("second-path-tried", "{first[0] > 0 and second[0] == 0}", "False"),
        ("own-lags-in-floor", "{total(own) / 2}", "0.0"),
    ],
    "sync/acquisition.py": [
        ("precursors-skipped", "if {_is_precursor(triggers, index, window[0])}", "False"),
        ("frequencies-beside", "range({len(_BESIDE)})", "1"),
        ("frequencies-summed", "{_SPREAD_THRESHOLD} *", "1e9"),
        ("faint-lock-hides-nothing", "if {last.clear} and", "True"),
        ("clear-lock-beside-faint", "return {found.clear} and", "False"),
    ],
    "sync/preamble_fit.py": [
        ("weak-locks-dropped", "m.energy > {_LEAST_ENERGY}", "0.0"),
        ("deaf-antenna-dropped", "np.inf if {useless}", "False"),
        ("dc-from-residual", "{true_dc(m, antenna, sampling)}", "m.means[antenna]"),
    ],
    "sync/centring.py": [
        ("room-for-late-echoes", "start + {slack})", "0.0"),
        ("diffuse-headroom", "_DIFFUSE_HEADROOM if {count >= _DIFFUSE}", "False"),
        ("diffuse-doppler-pull", "if {count >= _DIFFUSE}:", "False"),
        ("chips-at-peaks", "{paths[path, POWER] * turn(paths[path, DELAY])}", "turn(start)"),
        ("strong-paths-in-guards", "strong = {paths[path, POWER] > STRONG}", "False"),
        ("aliased-paths-dropped", "if {spanned} or", "True"),
        ("equal-paths-share-guard", "{rival**2}", "0.0"),
    ],
    "sync/header_reading.py": [
        ("header-adds-paths", "fixed, count, {MAX_PATHS})", "count"),
        ("long-pilot-refines", "self._window, {self._refines},", "False"),
    ],
    "sync/header_equalizer.py": [("header-equalized", "range({_STEPS})", "1")],
    "sync/header_decoding.py": [("header-list-decoded", "range({TAIL}, _STEPS)", "_STEPS")],
    "sync/extraction.py": [("weak-bursts-tracked", "{noise > _WEAK}", "False")],
    "sync/tracking.py": [
        ("drift-must-be-significant", "{_is_sloped(carrier, len(track))}", "True"),
        ("fast-drift-tracked", "spread, {True}, trial", "False"),
        ("merged-paths-count-less", "spread = {_spread(m, paths, count)}", "0.0"),
    ],
    "sync/bursts.py": [("ringing-is-no-path", "for index in {removals}:", "()")],
    "sync/synchronization.py": [
        ("next-header-ends-burst", "{following + self._header_known < end}", "False"),
        ("search-clipped", "if not {self._suppress}:", "False"),
    ],
    "sync/opening.py": [
        ("opening-suppressed", "if {suppress}:", "False"),
        (
            "other-way-read-too",
            "if {(failed := np.array([headers[i] is None for i in changed])).any()}:",
            "False",
        ),
    ],
    "interference/clipping.py": [
        ("clipping-held", "{held} | ", "own[_HOLD:] & survey.NARROW > 0"),
        ("own-peaks-not-counted", "{_OWN_PEAK} * own", "0"),
    ],
    "interference/survey.py": [
        ("long-pulses", "{loudest > _LOUD * math.exp(logs / len(flags))}", "False"),
        ("survey-spares-pilot-lines", "{near_peak <= _TONE_BINS}", "True"),
    ],
    "interference/suppression.py": [
        ("tones-subtracted", "if {found & survey.TONE} and", "False"),
        ("pulses-before-excision", "{self._blank_strongest()}:", "False"),
        ("dense-pulses-subtracted", "if {rolloff is not None} and (", "False"),
        ("own-peaks-stay", "if {own_power} and", "0"),
        (
            "residual-tones-subtracted",
            "if {survey.inspect(self.samples, 0.0) & survey.TONE}:",
            "False",
        ),
        ("dc-by-median", "{_steady_mean(blocks, means)})", "np.sum(blocks) / len(samples)"),
    ],
    "interference/tones.py": [
        ("pilot-lines-are-no-tones", "{_RIVAL} * others", "0.0"),
        ("keyed-carrier-is-no-tone", "stands_out and {steady}", "True"),
    ],
    "interference/excision.py": [
        ("frame-size-chosen", "factor in {(0.5, 2)}", "()"),
        ("frame-search-ends-early", "least > {bearable}", "0.0"),
        ("skirts-excised", "_is_above({near}, peak)", "ratio"),
    ],
    "interference/retry.py": [
        ("retry-removal-worthwhile", "{_WORTHWHILE} *", "0"),
        ("retry-removal-rivals-signal", "{_LEAST_DENSITY} *", "0"),
    ],
}
HEURISTICS = [Heuristic(file, *row) for file, rows in _BY_FILE.items() for row in rows]
SAVE_TIME = "hopeless-bursts-dropped", "frame-search-ends-early"
"""These are there to save time, and should save or cost no packet."""
