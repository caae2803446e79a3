"""Chances of failure that are too small for the particles, by importance sampling.

`origins` draws the asset's present state, and `runs` its future, from a few steering normals.
`windows` fits a proposal for those, `shortcuts` tests the long steps in the tail that it finds,
and `advice` puts the result into the estimate.
"""
