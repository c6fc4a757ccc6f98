"""What the campaign counts apart from a wrong answer."""


class Unproven(AssertionError):
    """Nothing is wrong with the answer, but the gap is open."""
