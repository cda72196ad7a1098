import numpy as np
from dolfinx_eshelby.micromechanics.misfit import Misfit
from dolfinx_eshelby.micromechanics.summation.plan import DEFAULT_TOLERANCE
from dolfinx_eshelby.problems.body import Body
from dolfinx_eshelby.problems.equilibrium import Equilibrium
from dolfinx_eshelby.problems.krylov import Options
from dolfinx_eshelby.problems.loading import Loading
from dolfinx_eshelby.problems.solution import Solution
from dolfinx_eshelby.problems.validation import Conditions
class CompositeProblem:
    def __init__(self,V,L,matrix,inclusions,*,bcs=None,method="coupled",eigenstrain_degree=None,tolerance=DEFAULT_TOLERANCE,petsc_options=None):
        self._c=Conditions(V,L,bcs); self._body=Body(V,matrix,inclusions,method,eigenstrain_degree,tolerance,Options(petsc_options,None))
    def solve(self):
        b=self._body
        return Solution(b,Equilibrium(b,self._c.fixed).solve(Loading(self._c.forces(),self._c.prescribed(),Misfit(b.matrix,b.inclusions),np.zeros(3))))
