"""The compiled core: Cython over the C kernels in csrc/."""
