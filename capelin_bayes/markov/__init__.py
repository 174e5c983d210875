"""Hidden Markov chains. Nothing here knows about fish."""
