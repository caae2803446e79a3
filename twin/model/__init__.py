"""A model file, checked and compiled."""
