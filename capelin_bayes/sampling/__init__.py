"""From any PyMC model to draws, with a verdict on them."""
