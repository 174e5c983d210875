"""Comparing fits, and testing them against the data."""
