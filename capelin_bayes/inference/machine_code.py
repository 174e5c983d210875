"""Compiled log densities, kept in memory and on disk."""

import hashlib
import json
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from threading import Lock
from typing import Any, Self

import numpy as np
from numba.core.codegen import JITCPUCodegen
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from ..files import atomic, cache_folder
from ..model.design import Design
from ..model.inputs import structure
from ..model.version import source_digest, versions


@dataclass(frozen=True)
class MachineCode:
    library: Any
    symbol: str
    variables: list[str]
    """The free variables, in the order in which the function reads its point."""
    data: list[str]
    """The `pm.Data` that it reads."""

    @classmethod
    def of(cls, function: Any, variables: list[str], data: list[str]) -> Self:
        return cls(function._library, function.native_name, variables, data)

    @cached_property
    def address(self) -> int:
        return self.library.get_pointer_to_function(self.symbol)


def argument_table(shapes: Sequence[tuple[int, ...]], data: Sequence[np.ndarray]) -> np.ndarray:
    """Each variable's offset in the point and its shape; then each array's address and its shape."""
    offsets = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes)])
    rows = [*zip(offsets, shapes, strict=False), *((array.ctypes.data, array.shape) for array in data)]
    return np.array([cell for place, shape in rows for cell in (place, *shape)], dtype=np.int64)


_LOADED: dict[str, MachineCode] = {}
_LOCK = Lock()


def machine_code(design: Design) -> MachineCode:
    """Compile only if no design of the same structure was compiled before, by this or any other process."""
    machine = cpu_target.target_context.codegen().magic_tuple()
    key = hashlib.sha256(
        repr((structure(design), source_digest(), versions(), machine, sys.version)).encode()
    ).hexdigest()
    with _LOCK:
        if key not in _LOADED:
            path = cache_folder() / "compiled" / f"{key[:32]}.bin"
            _LOADED[key] = _read(path) or _compile(design, path)
        return _LOADED[key]


def _compile(design: Design, path: Path) -> MachineCode:
    from ..model.build import model_of
    from .compiler import compile_model

    code = compile_model(model_of(design, for_sampler=True))
    if code.library.has_dynamic_globals:  # it holds addresses that only this process has
        return code
    name, _, (machine, bitcode) = code.library.serialize_using_object_code()
    about = {"name": name, "symbol": code.symbol, "variables": code.variables, "data": code.data}
    body = json.dumps(about | {"size": len(machine)}).encode() + b"\n" + machine + bitcode
    try:
        with atomic(path) as scratch:
            scratch.write_bytes(hashlib.sha256(body).digest() + body)
    except OSError as error:
        warnings.warn(f"Compiled code could not be kept in {path.parent}: {error.strerror}.", stacklevel=2)
    return _load(body)


def _read(path: Path) -> MachineCode | None:
    """None if the file is absent or damaged."""
    try:
        raw = path.read_bytes()
    except OSError:
        return None
    return _load(raw[32:]) if hashlib.sha256(raw[32:]).digest() == raw[:32] else None


def _load(body: bytes) -> MachineCode:
    """Into an engine of its own. In Numba's, it would call whichever copies of its parts the process happened to
    hold, and these round differently, so a seed would not repeat."""
    header, code = body.split(b"\n", 1)
    about: Mapping[str, Any] = json.loads(header)
    with global_compiler_lock:
        cpu_target.target_context.refresh()  # loads the runtime that the code calls
        library = JITCPUCodegen(about["name"]).unserialize_library(
            (about["name"], "object", (code[: about["size"]], code[about["size"] :]))
        )
    return MachineCode(library, about["symbol"], about["variables"], about["data"])
