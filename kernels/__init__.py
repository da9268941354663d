"""The per-frame maths: algorithms written once, over passes that each back end supplies."""

if __name__ != "duolux.kernels":
    # Numba's cache records module names, so a second name would poison it.
    raise ImportError("import this package as duolux.kernels")
