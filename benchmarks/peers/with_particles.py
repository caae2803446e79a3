"""The bootstrap filter of the `particles` package, drawing noise for the crack alone."""

import numpy as np
import particles
import particles.distributions
import problem


class Paris(particles.FeynmanKac):
    def __init__(self):
        self.values = problem.readings()
        super().__init__(len(self.values))

    def M0(self, N):  # noqa: N802, N803
        return self.M(0, problem.prior(N, np.random.default_rng(0)).T)

    def M(self, t, xp):  # noqa: N802
        x = xp.copy()
        noise = np.random.normal(0, problem.NOISE * problem.STEP**0.5, len(x))
        x[:, 0] += problem.rate(*xp.T) * problem.STEP + noise
        return x

    def logG(self, t, xp, x):  # noqa: N802
        return particles.distributions.Normal(x[:, 0], problem.SENSOR).logpdf(self.values[t])


def update():
    model = Paris()

    def run():
        tracker = particles.SMC(fk=model, N=problem.PARTICLES, resampling="systematic")
        tracker.run()
        mean = tracker.W @ tracker.X[:, 0]
        return [float(mean), float(np.sqrt(tracker.W @ (tracker.X[:, 0] - mean) ** 2))]

    return problem.timed(run, 3)


problem.serve(update=update)
