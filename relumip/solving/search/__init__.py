"""A form for each call, rounds of tightening, and SCIP's search."""
