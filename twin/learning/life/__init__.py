"""Life data: how long units lasted, and under what stress, to a distribution of life."""
