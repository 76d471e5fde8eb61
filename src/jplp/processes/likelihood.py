"""The one likelihood of the whole family, over stretches of constant multiplier and scale.

    log L = Σ_events [k log κ + log β − β log θ + (β−1) log t] − Σ_stretches κ^k (b^β − a^β) / θ^β

Here t, a and b are (virtual) ages. Every function takes one set of parameters, or many at once:
`beta` and the effect's coefficients then have shape (draws, 1), and `log_theta`, which holds a
value for each row of the timeline, has shape (draws, rows).
"""

from typing import Any

import numpy as np

from jplp._arrays import Floats
from jplp.processes.recoveries import Effect
from jplp.processes.timeline import Stretches


def rise(age: Any, length: Any, beta: Any, log_theta: Any, log_multiplier: Any = 0.0) -> Floats:
    """Expected events while age goes from `age` to `age + length`.

    Written as b^β (1 − (a/b)^β) in logs, which neither overflows nor cancels.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        share = -np.expm1(-beta * np.log1p(np.divide(length, age)))
        total = np.exp(log_multiplier + beta * (np.log(age + length) - log_theta))
        return np.where(length > 0, total * share, 0.0)


def time_to_rise(
    age: Any, amount: Any, beta: Any, log_theta: Any, log_multiplier: Any = 0.0
) -> Floats:
    """The inverse of `rise`: how long from `age` until `amount` more events are expected."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        log_from_new = log_theta + (np.log(amount) - log_multiplier) / beta
        growth = np.logaddexp(0.0, beta * (log_from_new - np.log(age))) / beta
        return np.where(age > 0, age * np.expm1(growth), np.exp(log_from_new))


def log_intensity(age: Any, beta: Any, log_theta: Any, log_multiplier: Any = 0.0) -> Floats:
    """The log of the intensity at a (virtual) age."""
    with np.errstate(divide="ignore", invalid="ignore"):
        trend = np.where(beta == 1, 0.0, (beta - 1) * np.log(age))
    return np.asarray(log_multiplier + np.log(beta) - beta * log_theta + trend)


def entry_state(stretches: Stretches, effect: Effect) -> tuple[Floats, Floats]:
    """The (virtual) age and the log multiplier at the start of each stretch."""
    epoch = stretches.epoch
    age = stretches.virtual_age(effect)[..., epoch] + (stretches.start - stretches.since[epoch])
    return age, log_multipliers(stretches, effect)[..., epoch]


def log_multipliers(stretches: Stretches, effect: Effect) -> Floats:
    """The log of the product of the jumps before each epoch, shaped as `virtual_age` is."""
    jump = np.log(effect.jump)
    if np.shape(jump)[-1:] in ((), (1,)):
        return np.asarray(stretches.k * jump)
    return stretches.so_far(np.atleast_2d(jump).T).T.reshape(jump.shape)


def expected_events(stretches: Stretches, effect: Effect, beta: Any, log_theta: Floats) -> Floats:
    """The integral of the intensity over each stretch."""
    age, log_multiplier = entry_state(stretches, effect)
    length = stretches.end - stretches.start
    return rise(age, length, beta, log_theta[..., stretches.row], log_multiplier)


def event_log_intensity(
    stretches: Stretches, effect: Effect, beta: Any, log_theta: Floats
) -> Floats:
    """The log intensity at each observed event."""
    epoch = stretches.epoch[stretches.event_stretch]
    ran = stretches.event_time - stretches.since[epoch]
    return log_intensity(
        stretches.virtual_age(effect)[..., epoch] + ran,
        beta,
        log_theta[..., stretches.row[stretches.event_stretch]],
        log_multipliers(stretches, effect)[..., epoch],
    )


def log_likelihood(stretches: Stretches, effect: Effect, beta: Any, log_theta: Floats) -> Floats:
    """The log-likelihood of all the stretches together."""
    events = event_log_intensity(stretches, effect, beta, log_theta).sum(axis=-1)
    return np.asarray(events - expected_events(stretches, effect, beta, log_theta).sum(axis=-1))
