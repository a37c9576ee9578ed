"""The tools for writing kernels. They rely on the internals of Numba."""
