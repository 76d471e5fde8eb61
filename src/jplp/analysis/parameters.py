"""Sets of parameters, from a posterior, a prior or a maximum, in one shape."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from jplp._arrays import Floats, Ints, Seed
from jplp.errors import InputError
from jplp.inference.result import Fit, MleFit, sample_of, setting_of
from jplp.models.model import Setting

AnyFit = Fit | MleFit


@dataclass(frozen=True, eq=False)
class Parameters:
    """A row a set. `recovery` is kappa or q, `gamma` has a column a covariate, and `u` a driver.

    Without driver effects, `sigma` is 0 and every `u` is `mu`.
    """

    beta: Floats
    recovery: Floats
    mu: Floats
    sigma: Floats
    gamma: Floats
    u: Floats

    def __len__(self) -> int:
        return len(self.beta)

    def __getitem__(self, which: slice | Ints) -> "Parameters":
        return Parameters(*(values[which] for values in vars(self).values()))

    def spaced(self, size: int) -> "Parameters":
        """`size` sets, evenly spaced. They repeat if there are fewer."""
        return self[spaced(len(self), size)]

    def thinned(self, most: int) -> "Parameters":
        """At most `most` sets, evenly spaced."""
        return self if len(self) <= most else self.spaced(most)

    def typical(self) -> "Parameters":
        """The same sets, with every driver the typical one."""
        return replace(self, u=np.broadcast_to(self.mu[:, None], self.u.shape))


def spaced(total: int, size: int) -> Ints:
    """`size` evenly spaced indices below `total`."""
    return np.arange(size) * total // size


def _gather(setting: Setting, values: Mapping[str, Floats]) -> Parameters:
    mu = values["mu"]
    pooled = np.broadcast_to(mu[:, None], (len(mu), len(setting.data.drivers)))
    return Parameters(
        values["beta"],
        values.get(setting.recovery.parameter or "", np.ones(len(mu))),
        mu,
        values.get("sigma", np.zeros(len(mu))),
        values["gamma"],
        values.get("u", pooled),
    )


def fitted(fit: AnyFit) -> Parameters:
    """Every posterior draw, or the one maximum of the likelihood."""
    if isinstance(require_fit(fit), Fit):
        assert isinstance(fit, Fit)
        return _gather(setting_of(fit), {name: fit.draws(name) for name in sample_of(fit).draws})
    estimate = fit.summary()["estimate"].to_dict() | fit.model.fixed
    values = {str(name): np.array([value]) for name, value in estimate.items()}
    values["gamma"] = np.array([[estimate[f"gamma[{n}]"] for n in setting_of(fit).coding.names]])
    return _gather(setting_of(fit), values)


def from_prior(setting: Setting, size: int, rng: np.random.Generator) -> Parameters:
    """Draws from the prior, with new driver effects."""
    values = setting.prior.draw(size, rng)
    if "sigma" in values:
        shape = (size, len(setting.data.drivers))
        values["u"] = rng.normal(values["mu"][:, None], values["sigma"][:, None], shape)
    return _gather(setting, values)


def require_fit(fit: object) -> AnyFit:
    """`fit`, once it is known to be one."""
    if not isinstance(fit, Fit | MleFit):
        raise InputError(f"Expected a fit from jplp.fit or jplp.load, not a {type(fit).__name__}.")
    return fit


def require_posterior(fit: object, purpose: str) -> Fit:
    """`fit`, once it is known to hold draws."""
    if not isinstance(found := require_fit(fit), Fit):
        raise InputError(
            f"{purpose} needs a posterior, and this fit is by maximum likelihood. Fit again with "
            "--method nuts."
        )
    return found


def generator(fit: AnyFit, seed: Seed) -> np.random.Generator:
    """Random numbers from `seed`, or else from the fit's, so that one fit gives one answer."""
    # The extra 1 keeps this stream apart from the one that made the draws.
    return np.random.default_rng([getattr(fit, "seed", 0), 1] if seed is None else seed)


def interval(draws: Floats) -> Floats:
    """The median and the central 95% interval along the first axis, which may hold infinities."""
    method = "linear" if np.isfinite(draws).all() else "nearest"
    return np.asarray(np.quantile(draws, [0.5, 0.025, 0.975], axis=0, method=method))  # type: ignore[call-overload]


def is_steady(draws: Floats) -> bool:
    """Whether the draws have a finite mean that does not hang on a few of them."""
    if not np.isfinite(draws).all() or len(draws) < 100:
        return bool(np.isfinite(draws).all())
    return bool(draws.max() <= 0.1 * draws.sum() and draws.mean() <= 1.001 * interval(draws)[2])
