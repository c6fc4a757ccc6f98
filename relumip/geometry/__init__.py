"""The kernels: linear bounds, meshes and hulls of a network's graph."""
