"""Remaining useful life from a model file and readings."""
