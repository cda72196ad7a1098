"""The sum of all inclusions' fields at many points, by a fast multipole method."""
