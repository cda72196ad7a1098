"""Every demo checks itself, in a small setting."""

from pathlib import Path

import matplotlib.image
import pytest

DEMOS = sorted((Path(__file__).parents[1] / "demos").glob("*.py"))


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("demo", DEMOS, ids=lambda path: path.stem)
def test_demo_runs_and_draws(demo, ranks, mpiexec, tmp_path):
    mpiexec(ranks, demo, "--quick", cwd=tmp_path)
    assert matplotlib.image.imread(tmp_path / f"{demo.stem}.png").std() > 0.05
