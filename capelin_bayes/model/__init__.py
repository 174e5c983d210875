"""The blocks of a model, and the named variants that are built from them."""
