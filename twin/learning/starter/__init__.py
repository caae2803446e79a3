"""A first model and configuration, shaped by the user's own table."""
