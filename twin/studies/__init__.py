"""The engine on files: replay, simulation and backtests."""
