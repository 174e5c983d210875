"""Stocks by name."""

from pathlib import Path

from .data.barents import load_barents
from .data.readers import read_folder
from .data.stock import Stock
from .dynamics.simulator import simulate


def load_data(source: str | Path = "simulated") -> Stock:
    """Load `"simulated"`, `"barents"`, or a folder that holds a survey table and perhaps a catch table."""
    if source == "simulated":
        return simulate()
    if source == "barents":
        return load_barents()
    return read_folder(Path(source))
