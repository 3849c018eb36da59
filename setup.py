"""Builds the Cython kernels of ext/ into hpcdmft.kernels. All else is in pyproject.toml."""

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
}

extensions = [
    Extension(
        f"hpcdmft.kernels.{name}",
        [f"ext/{name}.pyx"],
        include_dirs=["ext", numpy.get_include()],
        depends=["ext/simd.h"],
        # Plain complex arithmetic: C99's handling of infinities costs a call per product.
        define_macros=[("CYTHON_CCOMPLEX", "0")],
        # No -march: a build must run on every node. simd.h picks AVX2 at run time.
        extra_compile_args=["-O3", "-g0", "-fno-math-errno", "-fno-wrapv"],
    )
    for name in ("correlation", "hilbert", "histogram", "hirsch_fye", "kubo", "segments", "tetrahedra", "zone_sum")
]

setup(ext_modules=cythonize(extensions, build_dir="build", compiler_directives=DIRECTIVES))
