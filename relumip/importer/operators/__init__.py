"""The ONNX operators, a module for each family. Importing it fills the table of operators."""

from relumip.importer.operators import (
    arithmetic,
    classifiers,
    constants,
    encoders,
    jumps,
    layout,
    piecewise,
    products,
    resize,
    smooth,
    windows,
)

__all__ = [
    "arithmetic",
    "classifiers",
    "constants",
    "encoders",
    "jumps",
    "layout",
    "piecewise",
    "products",
    "resize",
    "smooth",
    "windows",
]
