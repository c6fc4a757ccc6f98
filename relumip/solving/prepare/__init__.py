"""Bounds on the columns and the calls, before any search."""
