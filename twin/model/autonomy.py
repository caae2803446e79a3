"""The `[autonomy]` section."""

from twin.model.fields import Section


class AutonomySpec(Section):
    """When an agent's uncertainty is small enough to leave out of a forecast."""
