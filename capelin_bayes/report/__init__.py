"""Plots, the HTML report, and the folder that holds it."""

from . import plots as plots
