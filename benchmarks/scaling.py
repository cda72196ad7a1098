"""Many spheres at the paper's volume fraction, in its finest L-shape: coupled, degree 1."""

import sys

import l_shape
import overhead
from measure import COLUMNS, hand_over, measure, table

count = int(sys.argv[1])
overhead.warm_up(eigenstrain_degree=1, petsc_options={"pc_type": "mg"})
mesh, spheres = l_shape.make_mesh(overhead.FINE), overhead.particles(count)
run = measure(overhead.solve, mesh, spheres, eigenstrain_degree=1)
table(["Spheres", "Iterations", *COLUMNS], [[f"{count:,}", run.value.iterations[0], *run.row()]])
hand_over(
    {
        "time": run.seconds,
        "memory": run.gigabytes,
        "time of the interaction": run.phases["Interaction"],
    }
)
