"""Dense readings: those between which the state cannot have moved are weighed in one update.

A *window* is a run of filter steps that is taken as one. `scan` finds how far a window may go,
`step` takes it in, and `motion` and `excursion` measure whether it was too long.
"""
