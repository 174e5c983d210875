"""A stock as labelled arrays, with its readers and checks."""
