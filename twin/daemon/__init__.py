"""The asyncio wiring: journal, schedule, publish."""
