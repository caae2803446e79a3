"""Shapley effects (Owen, 2014): how sources that depend on each other share what they explain."""

import math
from itertools import combinations_with_replacement, permutations

import numpy as np
from scipy.linalg import solve_triangular

from filters.arrays import Floats

_MOST_ORDERS = 120
"""The orders of entry that are averaged: all of them for up to five members, else a sample."""
_MOST_TERMS, _SAMPLES_A_TERM = 60, 20
"""They bound the cost of the polynomial, and how much noise it can fit."""
_RIDGE = 1e-9
"""Keeps the regression solvable when some members determine another."""


def shapley_effects(members: Floats, output: Floats, rng: np.random.Generator) -> Floats:
    """Split the share of an output's variance that a group explains among its members.

    `members` is (members, samples), and `output` (samples,). A set S is worth
    v(S) = Var(E[output | S]) / Var(output), and a member's effect is the mean of v(S + it) - v(S)
    over the orders in which the members can enter. v(S) is the adjusted R^2 of a polynomial in S.
    With the terms in their order of entry, one Cholesky factor gives every v(S) along an order.
    """
    count, size = members.shape
    terms = _terms(count, min(_MOST_TERMS, size // _SAMPLES_A_TERM))
    values = np.array([_standard(_straightened(row)) for row in members])
    basis = np.array([_standard(values[list(term)].prod(axis=0)) for term in terms])
    gram = basis @ basis.T / size + _RIDGE * np.eye(len(terms))
    correlations = basis @ _standard(output) / size
    orders, effects = _orders(count, rng), np.zeros(count)
    for order in orders:
        place = np.argsort(order).tolist()
        enters = np.array([max(place[at] for at in term) for term in terms])
        by_entry = np.argsort(enters, kind="stable")
        root = np.linalg.cholesky(gram[np.ix_(by_entry, by_entry)])
        gains = solve_triangular(root, correlations[by_entry], lower=True, check_finite=False) ** 2
        fitted, used = np.bincount(enters[by_entry], gains).cumsum(), np.bincount(enters).cumsum()
        effects[order] += np.diff(1 - (1 - fitted) * (size - 1) / (size - 1 - used), prepend=0)
    return (effects / len(orders)).clip(0, 1)


def _terms(count: int, most: int) -> list[tuple[int, ...]]:
    """List the products of members, up to the highest degree that is affordable, at most 3."""
    terms: list[tuple[int, ...]] = [(at,) for at in range(count)]
    for degree in (2, 3):
        if len(terms) + math.comb(count + degree - 1, degree) <= most:
            terms += combinations_with_replacement(range(count), degree)
        elif len(terms) + count <= most:
            terms += ((at,) * degree for at in range(count))
    return terms


def _orders(count: int, rng: np.random.Generator) -> list[list[int]]:
    """A sampled order is paired with its reverse, which evens out who comes early."""
    if math.factorial(count) <= _MOST_ORDERS:
        return [list(order) for order in permutations(range(count))]
    drawn = [rng.permutation(count).tolist() for _ in range(_MOST_ORDERS // 2)]
    return drawn + [order[::-1] for order in drawn]


def _straightened(values: Floats) -> Floats:
    """Take logarithms if they are less skewed. A value that blew up counts as the largest."""
    is_sound = np.isfinite(values)
    values = np.where(is_sound, values, values[is_sound].max() if is_sound.any() else 0)
    forms = [values, np.log(values)] if values.min() > 0 else [values]
    return min(forms, key=lambda form: abs((_standard(form) ** 3).mean()))


def _standard(values: Floats) -> Floats:
    values = values / (np.abs(values).max() or 1)
    spread = values.std()
    standard: Floats = (values - values.mean()) / (spread if spread > 1e-12 else np.inf)
    return standard
