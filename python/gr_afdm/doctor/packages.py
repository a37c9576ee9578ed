"""The Python packages that the project needs, and the command that installs them.

CMake and the launcher use this before anything is installed, so it needs the standard library only.
"""

import re
import shlex
import sys
import sysconfig
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

LEAST_VERSIONS = {
    "loky": "3.4",
    "matplotlib": "3.6",
    "numba": "0.60",
    "numpy": "1.24",
    "pyzmq": "24",
    "rich": "13",
    "scipy": "1.10",
    "sigmf": "1.2.1",
    "threadpoolctl": "3",
    "typer": "0.16",
    "zfec": "1.6",
}
"""As in pyproject.toml, which a CMake install does not carry."""

UPPER_BOUNDS = {"numba": "0.69"}
"""The first version that has not been tested, of each package whose internals are used."""


def requirement(name: str) -> str:
    """A package's allowed versions, as pip takes them."""
    upper = f",<{UPPER_BOUNDS[name]}" if name in UPPER_BOUNDS else ""
    return f"{name}>={LEAST_VERSIONS[name]}{upper}"


def missing() -> list[str]:
    """The requirements that are not met, as pip takes them."""
    installed = {name: release(next(iter(versions(name)), "0")) for name in LEAST_VERSIONS}
    return [
        requirement(name)
        for name, least in LEAST_VERSIONS.items()
        if not release(least) <= installed[name] < release(UPPER_BOUNDS.get(name, "9999"))
    ]


def advice() -> str:
    """One line that names the missing packages and how to get them; empty if there are none."""
    if not (needed := missing()):
        return ""
    return f"Python packages are missing, too old or too new. Run: {pip_install(needed)}"


def pip_install(requirements: Iterable[str], *flags: str) -> str:
    """A pip command for this Python, which keeps NumPy at the system's version."""
    words = [sys.executable, "-m", "pip", "install", *flags]
    marker = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED")
    if sys.prefix == sys.base_prefix and marker.exists():
        words += ["--user", "--break-system-packages"]
    return shlex.join([*words, *requirements, *(f"numpy=={v}" for v in versions("numpy")[-1:])])


def versions(name: str) -> list[str]:
    """Each installed version of a package: first the one that is imported, last the system's."""
    return [found.version for found in metadata.distributions(name=name)]


def release(version: str) -> tuple[int, ...]:
    """The numbers of a version, to compare: (1, 24, 2)."""
    return tuple(int(number) for number in re.findall(r"\d+", version)[:3])
