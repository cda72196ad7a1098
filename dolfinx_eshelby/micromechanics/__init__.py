"""Inclusions and their fields in an infinite matrix. Knows no mesh and imports no DOLFINx."""
