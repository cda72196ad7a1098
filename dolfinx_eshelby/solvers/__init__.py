"""The set-up of a body with its inclusions and supports, and the solves on it."""
