"""The problems that users construct and solve."""
