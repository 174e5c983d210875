"""Finding, reading and changing specifications."""

import difflib
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..data.reading.text import decode, read_bytes
from ..errors import DataWarning, SpecError
from .spec import FORMAT, Spec, file_stem

type Variant = str | Path | Spec

# For terms that users can switch on, but that no named variant has.
_OPTIONAL_PRIORS = {
    "p1_rho": {"dist": "normal", "mu": 0.3, "sigma": 0.3},
    "p2_rho": {"dist": "normal", "mu": 0.3, "sigma": 0.3},
    "mortality_rho": {"dist": "normal", "mu": 0.3, "sigma": 0.3},
    "p3_contrast": {"dist": "normal", "mu": 0.0, "sigma": 0.5},
    "p2_age_contrast": {"dist": "normal", "mu": 0.0, "sigma": 0.5},
    "p3_age_contrast": {"dist": "normal", "mu": 0.0, "sigma": 0.5},
    "survey_skew": {"dist": "normal", "mu": 0.0, "sigma": 0.5},
    "younger_coverage": {"dist": "lognormal", "median": 1.0, "sigma": 0.5},
}


def variant_names() -> list[str]:
    return list(_named())


def variant(source: Variant, /, **changes: Any) -> Spec:
    """A named variant, a TOML file or a specification, with any changes as for `Spec.update`."""
    if isinstance(source, Spec):
        spec = _completed(source, f"variant {source.name!r}", set(source.priors))
    elif source in _named():
        spec = _validated(_named()[str(source)], f"variant {source!r}")
    elif isinstance(source, Path) or str(source).lower().endswith(".toml"):
        spec = _from_file(Path(source))
    else:
        raise SpecError(f"No variant is called {source!r}. Choose from {', '.join(_named())}, or give a .toml file.")
    return spec.update(**changes) if changes else spec


def variants_by_name(sources: Variant | Sequence[Variant] | Mapping[str, Variant]) -> dict[str, Spec]:
    """Several variants under their names, which must differ even as file names."""
    if isinstance(sources, Mapping):
        specs = [variant(source, name=name) for name, source in sources.items()]
    else:
        specs = [variant(each) for each in ([sources] if isinstance(sources, str | Path | Spec) else sources)]
    if not specs or len({file_stem(spec.name).casefold() for spec in specs}) < len(specs):
        raise SpecError(f"Give one or more variants with different names, not {[spec.name for spec in specs]}.")
    return {spec.name: spec for spec in specs}


def derive(base: Spec | None, changes: Mapping[str, Any], where: str) -> Spec:
    """Lay changes over a base; drop the base's priors that fall out of use, and add defaults for new terms."""
    fields = {} if base is None else base.model_dump(exclude_defaults=True, exclude={"priors"})
    if base is not None:
        fields["priors"] = dict(base.priors)
    ogive = changes.get("ogive")
    if base is not None and isinstance(ogive, Mapping) and ogive.get("driver", base.ogive.driver) != base.ogive.driver:
        fields["ogive"] = base.ogive.model_dump(include={"p1_min", "p2_range"})
        fields.pop("states", None)
    for key, value in changes.items():
        fields[key] = fields.get(key, {}) | dict(value) if _both_tables(fields.get(key, {}), value) else value
    return _completed(_validated(fields, where), where, set(changes.get("priors", ())))


def _both_tables(old: Any, new: Any) -> bool:
    return isinstance(old, dict) and isinstance(new, Mapping)


def _completed(spec: Spec, where: str, asked_for: set[str]) -> Spec:
    if unused := sorted(asked_for - set(spec.parameters)):
        raise SpecError(
            f"{where}: priors.{unused[0]}: this model has no such parameter. It has {', '.join(spec.parameters)}."
        )
    defaults = {name: p for fields in _named().values() for name, p in fields["priors"].items()} | _OPTIONAL_PRIORS
    priors = {name: spec.priors.get(name) or defaults[name] for name in spec.parameters}
    return _validated(spec.model_dump() | {"priors": priors}, where)


def _from_file(path: Path) -> Spec:
    if not (fields := _read_toml(path)):
        raise SpecError(f"{path}: the file is empty.")
    if isinstance(version := fields.get("format"), int) and version > FORMAT:
        raise SpecError(f"{path}: format {version} is newer than this version reads. Upgrade capelin-bayes.")
    base = fields.pop("extends", None)
    if base is not None and base not in variant_names():
        raise SpecError(f"{path}: extends: no variant is called {base!r}. Choose from {', '.join(_named())}.")
    return derive(base and variant(base), {"name": path.stem, "description": ""} | fields, str(path))


def _read_toml(path: Path) -> dict[str, Any]:
    text, assumed = decode(read_bytes(path), path)
    if assumed:
        warnings.warn(f"{path}: not UTF-8, so read as Windows-1252.", DataWarning, stacklevel=2)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise SpecError(f"{path}: not valid TOML: {error}.") from error


@cache
def _named() -> dict[str, dict[str, Any]]:
    package = Path(__file__).parent.parent
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {path.stem: _read_toml(path) for path in sorted(folder.glob("*.toml"))}


def _validated(fields: Mapping[str, Any], where: str) -> Spec:
    try:
        return Spec.model_validate(fields)
    except ValidationError as error:
        raise SpecError("\n".join(f"{where}: {_explained(fault)}" for fault in error.errors())) from None


def _explained(fault: Any) -> str:
    path = [str(part) for part in fault["loc"]]
    if path[:1] == ["priors"] and len(path) > 2:
        del path[2]  # pydantic puts the family's name here
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "extra_forbidden":
        owner: Any = Spec if len(path) == 1 else Spec.model_fields[path[0]].annotation
        close = difflib.get_close_matches(path[-1], getattr(owner, "model_fields", ()), n=1)
        message = "unknown setting" + (f"; did you mean {close[0]!r}?" if close else "")
    elif not isinstance(fault["input"], Mapping):
        message += f" (got {fault['input']!r})"
    return f"{'.'.join(path)}: {message}" if path else message
