"""From plain records to readings: the one way in, for the daemon and for tables alike."""

from twin.tracking.intake.entry import State, Stored, Taken
from twin.tracking.intake.intake import Intake

__all__ = ["Intake", "State", "Stored", "Taken"]
