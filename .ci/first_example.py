"""Solves the first example on 24 cells, with whichever dolfinx_eshelby is installed."""

import runpy
from pathlib import Path

demo = runpy.run_path(str(Path(__file__).parents[1] / "demos" / "three_ellipsoids.py"))
solution, unknowns = demo["solve"](1, 1, method="chts")
stress = solution.stress(demo["ELLIPSOIDS"].centers)[:, 1, 1]
assert unknowns == 540
assert ((1.1 < stress) & (stress < 1.6)).all(), "stiff inclusions take more than the unit pull"
demo["say"](f"work {solution.work:.5g}, stress at the centres {stress.round(3)}")
