"""Sampling, the fit and its file, and the checks of a fit."""
