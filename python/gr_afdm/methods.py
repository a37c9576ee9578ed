"""The names by which the library, the blocks, GRC and the command line pick a method.

A row is `name: "module:function"`. The module is imported when the method is first used.
"""

import inspect
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

Method = str | Callable[..., Any]
Function = TypeVar("Function", bound=Callable[..., Any])

ESTIMATORS = {
    "mf": "estimation.paper.matched:mf",
    "mf-gfs": "estimation.paper.matched:mf_gfs",
    "mf-je": "estimation.paper.matched:mf_je",
    "mf-de": "estimation.paper.matched:mf_de",
    "mf-gfs-de": "estimation.paper.matched:mf_gfs_de",
    "joint": "estimation.joint.estimator:joint",
    "ls": "estimation.baselines.threshold:threshold_least_squares",
    "ml": "estimation.baselines.likelihood:maximum_likelihood",
    "omp": "estimation.baselines.pursuit:orthogonal_pursuit",
    "sbl": "estimation.baselines.bayesian:sparse_bayesian",
}

EQUALIZERS = {
    "lmmse": "detection.lmmse:lmmse",
    "lmmse-printed": "detection.lmmse:lmmse_printed",
    "lmmse-guard": "detection.guard:lmmse_guard",
    "ep": "detection.ep:expectation_propagation",
    "one-tap": "detection.lmmse:lmmse",  # OFDM's usual receiver. Other waveforms have none.
}

MODULATIONS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6}
"""Bits in a data symbol."""

_KEYWORDS = "seeds", "prior", "samples"
_ABILITIES = "threads", "antennas", "any-modulation", "pulse"


def takes(*words: str) -> Callable[[Function], Function]:
    """Declare what an estimator or an equalizer can take from the packet receiver.

    Args:
        words: Any of these. The first three come as keyword arguments, where there are any.
            "seeds": For an estimator, the bursts' `edges`, and the `paths` of their preambles.
            "prior": On a retry. For an estimator, the last `paths`, and the data's `mean` and
                `variance`. For an equalizer, the pair (mean, variance).
            "samples": For an equalizer, the symbols before their DAFT, with their prefix.
            "threads": Several threads may call it at once.
            "pulse": The estimator models a pulse. In place of the ideal chirp, it and the
                equalizer get a waveform with the pulse that the burst was sent with.
            "antennas": The equalizer combines all antennas' rows itself. They have equal noise.
            "any-modulation": The equalizer does not look at the constellation.

    Raises:
        ValueError: A word is unknown, or the function has no parameter for it.

    Example:
        @takes("seeds", "threads")
        def mine(waveform, bins, *, seeds=None): ...
    """
    if unknown := [word for word in words if word not in _KEYWORDS + _ABILITIES]:
        known = ", ".join(_KEYWORDS + _ABILITIES)
        raise ValueError(f"A method cannot take {unknown[0]!r}. Use any of: {known}.")

    def declare(function: Function) -> Function:
        for word in set(words).intersection(_KEYWORDS):
            try:
                inspect.signature(function).bind_partial(**{word: None})
            except TypeError:
                raise ValueError(
                    f"{name_of(function)} declares {word!r}. Give it a parameter {word}=None."
                ) from None
        function.afdm_takes = frozenset(words)  # type: ignore[attr-defined]
        return function

    return declare


def declared(function: Callable[..., Any]) -> frozenset[str]:
    """The words that a function was given by `takes`."""
    inner = declared(function.func) if isinstance(function, partial) else frozenset[str]()
    return getattr(function, "afdm_takes", inner)


def is_thread_safe(method: Method) -> bool:
    """Whether several threads may call a method at once, as they may all of the library's."""
    return isinstance(method, str) or "threads" in declared(method)


def resolve(
    kind: str, table: Mapping[str, str], method: Method, options: Mapping[str, Any]
) -> Callable[..., Any]:
    """Return the function for `method`, a name in `table` or a user's own callable."""
    if callable(method):
        return method
    if not isinstance(method, str) or method not in table:
        raise ValueError(f"Unknown {kind} {method!r}. Use one of: {', '.join(table)}.")
    function = _load(table[method])
    for option in options:
        if option not in option_names(function) and option not in declared(function):
            known = ", ".join(option_names(function)) or "none"
            raise ValueError(f"The {kind} {method!r} has no option {option!r}. It has: {known}.")
    return function


def applicable(
    kind: str, table: Mapping[str, str], method: Method, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Those of `options` that `method` takes. An option that no method takes is refused."""
    if callable(method):
        return dict(options)
    own = option_names(resolve(kind, table, method, {}))
    for option in options.keys() - own:
        if not any(option in option_names(_load(target)) for target in table.values()):
            resolve(kind, table, method, {option: None})
    return {option: options[option] for option in options if option in own}


def name_of(method: Method) -> str:
    """A method's name, for a report."""
    return method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)


def names_apart(methods: Sequence[Method]) -> list[str]:
    """`name_of` each. Different functions with one name get their file's, or else a number."""
    distinct = [method for i, method in enumerate(methods) if method not in methods[:i]]
    names = list(map(name_of, distinct))
    for i, method in enumerate(distinct):
        if list(map(name_of, distinct)).count(names[i]) > 1 and hasattr(method, "__code__"):
            names[i] = f"{Path(method.__code__.co_filename).name}:{names[i]}"
    seen = Counter[str]()
    for i, name in enumerate(names):
        seen[name] += 1
        names[i] = name if seen[name] == 1 else f"{name}#{seen[name]}"
    return [names[distinct.index(method)] for method in methods]


@cache
def option_names(function: Callable[..., Any]) -> tuple[str, ...]:
    """A method's options are its keyword-only parameters, but for those that it `takes`."""
    parameters, given = inspect.signature(function).parameters.values(), declared(function)
    return tuple(p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.name not in given)


@cache
def _load(target: str) -> Callable[..., Any]:
    module, function = target.split(":")
    return getattr(import_module(f"gr_afdm.{module}"), function)
