"""Published methods: each paper's own answer, and the posterior that replaces it."""
