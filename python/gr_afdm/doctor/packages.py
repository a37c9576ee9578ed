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
    "matplotlib": "3.6",
    "numba": "0.60",
    "numpy": "1.24",
    "pyzmq": "24",
    "rich": "13",
    "scipy": "1.10",
    "sigmf": "1.2",
    "threadpoolctl": "3",
    "typer": "0.16",
    "zfec": "1.5",
}
"""As in pyproject.toml, which a CMake install does not carry."""


def missing() -> list[str]:
    """The requirements that are not met, as pip takes them."""
    return [
        f"{name}>={least}"
        for name, least in LEAST_VERSIONS.items()
        if release(next(iter(versions(name)), "0")) < release(least)
    ]


def advice() -> str:
    """One line that names the missing packages and how to get them; empty if there are none."""
    if not (needed := missing()):
        return ""
    return f"Python packages are missing or too old. Install them with: {pip_install(needed)}"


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
