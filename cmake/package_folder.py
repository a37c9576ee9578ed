"""Print the folder, relative to an install prefix, from which this Python imports packages."""

import site
import sys
import sysconfig
from pathlib import Path

prefix = Path(sys.argv[1]).resolve()
# Debian searches lib/python3/dist-packages under /usr and lib/python3.11/dist-packages under
# /usr/local. Neither is what sysconfig says, so look at what Python really searches.
searched = [Path(folder).resolve() for folder in (*site.getsitepackages(), site.USER_SITE or "/")]
inside = [folder.relative_to(prefix) for folder in searched if folder.is_relative_to(prefix)]
usual = sysconfig.get_path("purelib", "posix_prefix", {"base": "."})
print(next((folder for folder in inside if folder.parts[0].startswith("lib")), usual))
