"""Writing files without losing what was there."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pooch

_FORMULA = re.compile(r"[=+\-@\t\r]")


def cache_folder() -> Path:
    return Path(os.environ.get("CAPELIN_BAYES_CACHE") or pooch.os_cache("capelin-bayes"))


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block finishes."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: str | Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_csv(table: pd.DataFrame, path: str | Path) -> None:
    """Write a table, with its named index as columns and its caveat, if any, as a last column `note`."""
    flat = table.reset_index(drop=not any(table.index.names))
    if note := table.attrs.get("note"):
        flat["note"] = note
    flat = flat.apply(lambda column: column.map(_as_text) if column.dtype.kind == "O" else column)
    write_text(path, flat.rename(columns=_as_text).to_csv(index=False))


def _as_text(cell: object) -> object:
    """Keep a spreadsheet from running a user's text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
