"""The operator's page: static files, and the routes that they read."""
