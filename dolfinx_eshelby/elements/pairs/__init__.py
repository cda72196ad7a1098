"""Quadrature on a facet for the field of one inclusion that cuts it or lies close."""
