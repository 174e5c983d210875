"""A fit, its tables, its LOO and its file."""
