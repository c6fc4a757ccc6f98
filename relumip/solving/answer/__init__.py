"""The check, the constraints that conflict, and the result."""
