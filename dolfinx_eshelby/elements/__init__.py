"""The hybrid-Trefftz element: facet space, Trefftz basis, facet quadrature and kernels."""
