"""From a network and a domain to bounds: a module for each method."""
