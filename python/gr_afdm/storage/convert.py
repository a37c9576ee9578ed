"""Turn values into JSON and CSV."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any


def jsonable(value: Any, keep_infinity: bool = False) -> Any:
    """`value` as JSON would hand it back: NumPy's types become Python's, and unknown ones text.

    JSON has no infinity or NaN. In a result they become None, which means "not measured".

    Args:
        keep_infinity: Write them as "inf", "-inf" and "nan": for settings, which are read again.
    """
    if isinstance(value, Mapping):
        return {str(key): jsonable(item, keep_infinity) for key, item in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [jsonable(item, keep_infinity) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value) if keep_infinity else None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def to_json(value: Any, indent: int | None = None, keep_infinity: bool = False) -> str:
    """The JSON text of `jsonable(value)`."""
    return json.dumps(jsonable(value, keep_infinity), indent=indent)


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """A table of `rows`, under all their keys."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(csv_cell, columns))
    writer.writerows([csv_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def csv_cell(value: Any) -> Any:
    """Text that a spreadsheet would run gets a leading quote."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value
