"""From covariate columns, or a formula over them, to the numeric matrix that a model uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jplp._arrays import Floats
from jplp.data.dataset import Data
from jplp.errors import unknown


@dataclass(frozen=True)
class Coding:
    """How covariates become numbers. `names` has one entry for each coefficient."""

    names: tuple[str, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        """The user's columns that the coding reads."""
        return self.names

    def matrix(self, table: pd.DataFrame) -> Floats:
        """The coded covariates of a table's rows."""
        return table[list(self.names)].to_numpy(dtype=float)

    def of(self, data: Data) -> Floats:
        """The coded covariates of every row of the timeline; zeros where it is not observed."""
        return self.matrix(data._covariates)

    def to_dict(self) -> dict[str, Any]:
        """The coding as plain JSON values."""
        return {"names": list(self.names)}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Coding":
        """The inverse of `to_dict`."""
        return cls(tuple(stored["names"]))


def learn_coding(data: Data, covariates: Sequence[str], formula: str | None) -> Coding:
    """The coding of `covariates` or of a `formula` on these data, once they are fit to model."""
    for name in covariates:
        if name not in data._covariates:
            raise unknown("covariate", name, data._covariates.columns)
    return Coding(tuple(covariates))
