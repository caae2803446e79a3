"""A history in, a model out."""
