"""Models as Python objects. Each framework's module is imported only for an object of its own."""
