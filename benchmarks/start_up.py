"""A user's whole script: the paper's first example on 24 cells, with the default method."""

import boxes
import reference

case = reference.load("triple")
solution = boxes.case_problem(case, boxes.star_mesh(case.box, 1), 1).solve()
assert case.errors(solution.stress(case.points))[1] < 0.02
