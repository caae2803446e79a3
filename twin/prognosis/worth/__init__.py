"""What an inspection is worth: the share of the RUL's variance that one reading would remove.

This is a preposterior analysis. `futures` simulates readings together with the lives that follow
them, `regression` finds how much of those lives the readings explain, and `advice` says so.
"""

from twin.prognosis.worth.advice import with_aged_worth, with_worth
from twin.prognosis.worth.futures import Worth, dates_for, worth_of

__all__ = ["Worth", "dates_for", "with_aged_worth", "with_worth", "worth_of"]
