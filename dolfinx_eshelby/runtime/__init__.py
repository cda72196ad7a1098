"""Compilation, SIMD, threads and progress: what the kernels run on. Knows no mechanics."""
