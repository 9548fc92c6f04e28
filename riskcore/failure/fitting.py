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

# The parameters, in order: the class's failure rate, each hazard's rate, and beta. All but beta are
# fitted as the logarithm of a multiple of their starting value.
BASE_RATE, HAZARD_RATES, RATES, BETA = 0, slice(1, -1), slice(0, -1), -1
CONFIDENCE = 0.95
# The priors centre on the starting values. They are normal with fewer failures than this, and
# otherwise Cauchy, whose heavy tails let strong evidence win.
ENOUGH_FAILURES = 10
_RATE_PRIOR_SCALE, _BETA_PRIOR_SCALE = 0.5, 0.1
_RATE_BOUNDS, _BETA_BOUNDS = (-20.0, 15.0), (0.01, 1.0)
_NO_FAILURES = 0.02


class Evidence(NamedTuple):
    """One class's exposure and failures, at the starting values and without the bathtub factor.

    Ageing comes in two parts: that of devices with the class's rate, and that of devices with a
    rate of their own, which is not fitted. A term that a failure's cause rules out is 0.
    """

    age_points: Floats  # logarithms of the bathtub's age ratio
    ageing: Floats  # expected failures, by part and age point
    hazards: Floats  # expected failures, by hazard
    failure_age: Floats  # each failure's age point
    failure_ageing: Floats  # the terms at each failure, by failure and part
    failure_hazards: Floats  # by failure and hazard


class Fit(NamedTuple):
    """Each parameter's estimate and confidence interval. Rates are multiples of their start."""

    value: Floats
    low: Floats
    high: Floats  # infinite where nothing was exposed
    failures: Floats  # those of unknown cause are shared out


def fit(evidence: Evidence, beta: float) -> Fit:
    """Fits a rate for ageing and for each of the evidence's hazards, and beta from this start."""
    rates = 1 + len(evidence.hazards)
    start = np.append(np.zeros(rates), max(beta, _BETA_BOUNDS[0]))
    likeliest = _maximise(evidence, start)[0]
    _, _, failures, expected = _log_likelihood(evidence, likeliest)
    prior = start, failures < ENOUGH_FAILURES
    # The posterior can have one peak near the prior's and one near the likelihood's.
    peaks = [_maximise(evidence, point, prior) for point in (start, likeliest)]
    value, _ = min(peaks, key=lambda peak: peak[1])
    variance, tail = _variances(evidence, likeliest, failures), (1 - CONFIDENCE) / 2
    low, high = np.zeros_like(start), np.full_like(start, np.inf)
    for rate in range(rates):
        multiple = np.exp(likeliest[rate])
        if failures[rate] > _NO_FAILURES:
            # Garwood's exact Poisson interval, for as many failures as the information is worth.
            count = 1 / variance[rate]
            ends = gamma.ppf([tail, 1 - tail], [count, count + 1])
            low[rate], high[rate] = ends / count * multiple
        elif expected[rate] > 0:
            high[rate] = -np.log(tail) / expected[rate] * multiple
    margin = norm.ppf(1 - tail) * np.sqrt(variance[BETA])
    low[BETA], high[BETA] = max(likeliest[BETA] - margin, 0), min(likeliest[BETA] + margin, 1)
    return Fit(np.append(np.exp(value[RATES]), value[BETA]), low, high, failures)


def _log_likelihood(evidence: Evidence, point: Floats) -> tuple[float, Floats, Floats, Floats]:
    """The log-likelihood, its gradient, and each parameter's observed and expected failures."""
    multiples, slope = np.exp(point), 1 - point[BETA]
    parts = np.array([multiples[BASE_RATE], 1.0])
    by_age = evidence.ageing * np.exp(slope * evidence.age_points) * parts[:, None]
    by_hazard = evidence.hazards * multiples[HAZARD_RATES]
    ageing = evidence.failure_ageing * parts * np.exp(slope * evidence.failure_age)[:, None]
    hazards = evidence.failure_hazards * multiples[HAZARD_RATES]
    totals = np.hstack([ageing, hazards]).sum(axis=1, keepdims=True)
    class_share, own_share = (ageing / totals).T
    aged = class_share + own_share
    observed = np.array([class_share.sum(), *(hazards / totals).sum(axis=0), aged.sum()])
    expected = np.array([by_age[0].sum(), *by_hazard, by_age.sum()])
    by_beta = by_age.sum(axis=0) @ evidence.age_points - aged @ evidence.failure_age
    value = float(np.log(totals).sum() - by_age.sum() - by_hazard.sum())
    return value, np.append((observed - expected)[RATES], by_beta), observed, expected


def _maximise(
    evidence: Evidence, start: Floats, prior: tuple[Floats, Flags] | None = None
) -> tuple[Floats, float]:
    """The best point and its loss. `prior` is its centre, and which parameters have thin data."""
    rates = len(start) - 1
    scales = np.array([_RATE_PRIOR_SCALE] * rates + [_BETA_PRIOR_SCALE])
    bounds = [_RATE_BOUNDS] * rates + [_BETA_BOUNDS]

    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = _log_likelihood(evidence, point)[:2]
        if prior is None:
            return -value, -gradient
        off, thin = (point - prior[0]) / scales, prior[1]
        penalty = np.where(thin, off**2 / 2, np.log1p(off**2)).sum()
        pull = np.where(thin, off, 2 * off / (1 + off**2)) / scales
        return float(penalty) - value, pull - gradient

    options = {"ftol": 1e-13, "gtol": 1e-6, "maxiter": 1000}
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return found.x, float(found.fun)


def _variances(evidence: Evidence, point: Floats, failures: Floats) -> Floats:
    """From the observed information. Beta is bounded, so its variance cannot exceed 1."""
    used, variance = np.flatnonzero(failures > _NO_FAILURES), np.ones_like(point)
    if len(used):
        steps = np.eye(len(point))[used] * 1e-5
        slopes = [
            _log_likelihood(evidence, point - s)[1] - _log_likelihood(evidence, point + s)[1]
            for s in steps
        ]
        floor = np.where(used == len(point) - 1, 1.0, 1e-3)
        information = np.array(slopes)[:, used] / 2e-5 + np.diag(floor)
        variance[used] = np.clip(np.abs(np.diag(np.linalg.pinv(information))), 1e-12, 1e3)
    return variance
