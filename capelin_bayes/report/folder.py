"""An output folder in which nothing is overwritten that this package did not write."""

import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pooch

from ..errors import CapelinError
from ..files import write_csv, write_text

MANIFEST = ".capelin-bayes.json"


def write_outputs(folder: str | Path, outputs: Mapping[str, Any]) -> str:
    """Write tables and figures under their file names, and say what was written."""
    with staged(folder, outputs) as scratch:
        for name, output in outputs.items():
            if isinstance(output, pd.DataFrame):
                write_csv(output, scratch / name)
            else:
                output.savefig(scratch / name, dpi=120)
    return f"Wrote {', '.join(outputs)} to {folder}"


@contextmanager
def staged(folder: str | Path, names: Iterable[str]) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `folder` only if the block finishes.

    `names` are all that the block might write. They are checked first, so that a clash does not cost a long run.
    Earlier output under a name that is not written this time is removed, since it would pass for current.
    """
    folder, names = Path(folder), list(names)
    folder.mkdir(parents=True, exist_ok=True)
    check_free(folder, names)
    scratch = Path(tempfile.mkdtemp(dir=folder, prefix=".staged-"))
    try:
        yield scratch
        new = {path.relative_to(scratch).as_posix(): path for path in scratch.rglob("*") if path.is_file()}
        known = check_free(folder, [*names, *new])
        # Old and new are both ours while the files move, so an interruption here blocks no later run.
        known |= {name: [pooch.file_hash(str(path)), *known.get(name, [])[:1]] for name, path in new.items()}
        write_text(folder / MANIFEST, json.dumps(known, indent=1))
        for name, path in new.items():
            (folder / name).parent.mkdir(exist_ok=True)
            path.replace(folder / name)
        for name in set(names) - set(new):
            (folder / name).unlink(missing_ok=True)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def check_free(folder: Path, names: list[str]) -> dict[str, list[str]]:
    """Refuse files that are not ours, or were edited; return the digests of those that are."""
    try:
        known = json.loads((folder / MANIFEST).read_bytes()) if (folder / MANIFEST).exists() else {}
        known = {name: list(digests) for name, digests in known.items()}
    except (ValueError, AttributeError, TypeError) as error:
        raise CapelinError(f"{folder / MANIFEST} is damaged. Choose another output folder.") from error
    for path, name in ((folder / name, name) for name in names):
        taken = path.exists() or path.is_symlink()
        if taken and not (path.is_file() and pooch.file_hash(str(path)) in known.get(name, [])):
            raise CapelinError(
                f"{path} was not written by capelin-bayes, or has been edited. Move it, or choose another folder."
            )
        if path.parent.exists() and not path.parent.is_dir():
            raise CapelinError(f"{path.parent} is not a folder. Move it, or choose another output folder.")
    return known
