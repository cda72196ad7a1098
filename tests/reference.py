"""The resolved reference cases, and the error measures that go with them."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import dolfinx_eshelby as esh

DATA = Path(__file__).parent / "data"
NEAR_TARGETS = {
    "triple": 0.003,
    "triple_stiff": 0.01,
    "triple_voids": 0.012,
    "spheres_40": 0.02,
    "beam_bending": 0.015,
    "cut_spheres": 0.012,
}


def relative_error(values, exact):
    return np.linalg.norm(values - exact) / np.linalg.norm(exact)


@dataclass
class Case:
    name: str
    box: np.ndarray
    matrix: esh.Material
    inclusions: esh.Inclusions
    fixed: list
    tractions: list
    points: np.ndarray
    stress: np.ndarray
    displacement: np.ndarray
    inclusion: np.ndarray
    work: float

    def errors(self, stress):
        """The `box` and `near` errors of the stress at `points`."""
        halves = zip(np.split(stress, 2), np.split(self.stress, 2), strict=True)
        return tuple(relative_error(*half) for half in halves)

    def displacement_error(self, displacement):
        """The error of the displacement at those of `points` that lie in the matrix."""
        in_matrix = self.inclusion < 0
        return relative_error(displacement[in_matrix], self.displacement[in_matrix])


def load(name):
    stated = json.loads((DATA / f"{name}.json").read_text())
    rows = stated["inclusions"]
    inclusions = esh.Inclusions(
        [row["center"] for row in rows],
        [row["semi_axes"] for row in rows],
        [esh.Material(row["E"], row["nu"]) for row in rows],
        [row["rotation"] for row in rows],
    )
    with np.load(DATA / f"{name}.npz") as solved:
        fields = [solved[key] for key in ("points", "stress", "displacement", "inclusion")]
        work = float(solved["work"])
    box, matrix = np.array(stated["box"], dtype=float), esh.Material(**stated["matrix"])
    return Case(name, box, matrix, inclusions, stated["fixed"], stated["tractions"], *fields, work)
