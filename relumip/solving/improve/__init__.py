"""The incumbent, first solutions and local search."""
