"""A belief in, a forecast and its estimate out."""
