"""Bytes in, plain records out, and back."""
