"""Short ways to run an autonomy check."""

from tests.support.models import model, tracked
from twin.prognosis.estimate import check_autonomy


def life(formula, **priors):
    """Write a model whose life is a formula of parameters."""
    parameters = "".join(f'{name} = "{prior}"\n' for name, prior in priors.items())
    return f'[parameters]\n{parameters}[monitors.end]\nfails_when = "clock >= {formula}"\n'


def checked(body, readings=(), previous=None, particles=2000, seed=0, **clock):
    return check_autonomy(tracked(model(body, **clock), readings, particles, seed), previous)


def column(check, consumer, key="total"):
    return {source: edge[key] for source, edge in check["edges"][consumer].items()}


def inactive(check, consumer):
    return {source for source, active in column(check, consumer, "active").items() if not active}
