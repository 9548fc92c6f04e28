"""Maximum likelihood for one class of device, from its exposure and its failures.

Failures are a Poisson process whose intensity is the sum of the `hazard` model's terms. A device
counts from when it is first watched, however old it is then, and whether or not it fails. A failure
of known cause adds the log of that cause's term; one of unknown cause, the log of their sum.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.stats import gamma, norm

from riskcore.arrays import Flags, Floats

# Multiples of the starting values are fitted, as logarithms, for these; and then beta.
BASE, STORM, LIGHTNING, WORKS, BETA = range(5)
CONFIDENCE = 0.95
# The scales of priors about the starting values: normal where data is thin, and otherwise Cauchy,
# whose heavy tails yield to real evidence.
ENOUGH_FAILURES = 10
_PRIOR_SCALES = np.array([0.5, 0.5, 0.5, 0.5, 0.1])
_BOUNDS = [(-20.0, 15.0)] * 4 + [(0.01, 1.0)]
_NO_FAILURES = 0.02


class Evidence(NamedTuple):
    """Every term is at the starting values, but ageing is without its bathtub factor."""

    age_points: Floats  # logarithms of the bathtub's age ratio
    ageing: Floats  # expected failures at each; a row for the class's rate and one for own rates
    exposures: Floats  # expected failures by storm, lightning and works
    failure_age: Floats
    # By failure: the ageing of class rate and of own rate, then the other three terms. Those that
    # its cause rules out are 0.
    failure_terms: Floats


class Fit(NamedTuple):
    """By parameter. `high` is infinite where nothing was exposed."""

    value: Floats
    likeliest: Floats  # without the prior
    low: Floats
    high: Floats
    failures: Floats  # those of unknown cause are shared out


def fit(evidence: Evidence, beta: float) -> Fit:
    start = np.array([0, 0, 0, 0, max(beta, 0.01)])
    likeliest = _maximise(evidence, start)[0]
    failures, expected = _log_likelihood(evidence, likeliest)[2:]
    prior = start, failures < ENOUGH_FAILURES
    # The posterior can have a peak near each.
    value = min((_maximise(evidence, at, prior) for at in (start, likeliest)), key=lambda x: x[1])[
        0
    ]
    variance = _variances(evidence, likeliest, failures)
    tail = (1 - CONFIDENCE) / 2
    low, high = np.zeros(5), np.full(5, np.inf)
    for which in range(4):
        if failures[which] > _NO_FAILURES:
            # Garwood's exact Poisson interval, for as many failures as the information is worth.
            count, multiple = 1 / variance[which], np.exp(likeliest[which])
            low[which], high[which] = (
                gamma.ppf([tail, 1 - tail], [count, count + 1]) / count * multiple
            )
        elif expected[which] > 0:
            high[which] = -np.log(tail) / expected[which] * np.exp(likeliest[which])
    reach = norm.ppf(1 - tail) * np.sqrt(variance[BETA])
    low[BETA], high[BETA] = max(likeliest[BETA] - reach, 0), min(likeliest[BETA] + reach, 1)
    value, likeliest = (np.append(np.exp(some[:4]), some[BETA]) for some in (value, likeliest))
    return Fit(value, likeliest, low, high, failures)


def _log_likelihood(evidence: Evidence, point: Floats) -> tuple[float, Floats, Floats, Floats]:
    """With its gradient, and each parameter's observed and expected failures."""
    multiples, slope = np.exp(point[:4]), 1 - point[BETA]
    by_age = evidence.ageing * np.exp(slope * evidence.age_points) * [[multiples[BASE]], [1]]
    terms = evidence.failure_terms * np.insert(multiples, 1, 1.0)
    terms[:, :2] *= np.exp(slope * evidence.failure_age)[:, None]
    totals = terms.sum(axis=1)
    shares, others = terms / totals[:, None], evidence.exposures * multiples[1:]
    aged = shares[:, :2].sum(axis=1)
    observed = np.array([shares[:, 0].sum(), *shares[:, 2:].sum(axis=0), aged.sum()])
    expected = np.array([by_age[0].sum(), *others, by_age.sum()])
    by_beta = by_age.sum(axis=0) @ evidence.age_points - aged @ evidence.failure_age
    value = float(np.log(totals).sum() - by_age.sum() - others.sum())
    return value, np.append((observed - expected)[:4], by_beta), observed, expected


def _maximise(
    evidence: Evidence, start: Floats, prior: tuple[Floats, Flags] | None = None
) -> tuple[Floats, float]:
    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = _log_likelihood(evidence, point)[:2]
        if prior is None:
            return -value, -gradient
        off, thin = (point - prior[0]) / _PRIOR_SCALES, prior[1]
        penalty = np.where(thin, off**2 / 2, np.log1p(off**2)).sum()
        pull = np.where(thin, off, 2 * off / (1 + off**2)) / _PRIOR_SCALES
        return float(penalty) - value, pull - gradient

    options = {"ftol": 1e-13, "gtol": 1e-6, "maxiter": 1000}
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=_BOUNDS, options=options)
    return found.x, float(found.fun)


def _variances(evidence: Evidence, point: Floats, failures: Floats) -> Floats:
    """From the observed information. Beta is bounded, so its variance cannot exceed 1."""
    used, variance = np.flatnonzero(failures > _NO_FAILURES), np.ones(5)
    if len(used):
        steps = np.eye(5)[used] * 1e-5
        slopes = [
            _log_likelihood(evidence, point - s)[1] - _log_likelihood(evidence, point + s)[1]
            for s in steps
        ]
        information = np.array(slopes)[:, used] / 2e-5 + np.diag(np.where(used == BETA, 1.0, 1e-3))
        variance[used] = np.clip(np.abs(np.diag(np.linalg.pinv(information))), 1e-12, 1e3)
    return variance
