"""Many calls that are loosely linked, so that their work can add up instead of multiplying."""
