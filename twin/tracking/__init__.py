"""Readings in, belief out, for one asset."""
