"""A variant's specification, and the PyMC model built from it."""
