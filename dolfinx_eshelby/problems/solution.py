"""The solution of a problem on a mesh."""

import dolfinx
import numpy as np
import numpy.typing as npt

from dolfinx_eshelby.micromechanics.results import PointFields, Sample
from dolfinx_eshelby.problems.location import Located
from dolfinx_eshelby.problems.sampling import Sampler
from dolfinx_eshelby.runtime.arrays import as_points
from dolfinx_eshelby.runtime.collective import raising_together


class Solution(PointFields):
    def __init__(self, body, state) -> None:
        self._body, self._state, self._sampler = body, state, Sampler(body, state)
        self.work = float(body.cells.total((state.loading.forces * state.boundary).sum()))

    def _sample(self, points: npt.ArrayLike) -> Sample:
        with raising_together(self._body.cells.comm):
            points = as_points(points)
        with dolfinx.common.Timer("Eshelby: point evaluation"):
            located = Located(self._body.locator, points)
            values = located.send_back(np.column_stack(self._sampler.at(located.cells, located.points)))
        displacement, strain, stress, hosts = np.hsplit(values, [3, 9, 15])
        return Sample(displacement, strain, stress, np.nan_to_num(hosts[:, 0], nan=-1).astype(int))
