"""The two source roots and the Cython extension. Metadata is in pyproject.toml."""

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

posterior = Extension(
    "gearopt_kernels.posterior",
    ["kernels/gearopt_kernels/posterior.pyx"],
    depends=["kernels/gearopt_kernels/posterior_loops.h"],
    # Without the last two, a square root or a comparison keeps its loop scalar. Neither changes a result.
    extra_compile_args=["-O3", "-fno-math-errno", "-fno-trapping-math"],
)

setup(
    packages=find_packages("pipeline") + find_packages("kernels"),
    package_dir={"gearopt": "pipeline/gearopt", "gearopt_kernels": "kernels/gearopt_kernels"},
    include_package_data=False,
    package_data={
        "gearopt": ["py.typed", "examples/*", "report/*.css"],
        "gearopt_kernels": ["py.typed", "*.pyi", "*.h"],
    },
    ext_modules=cythonize([posterior], language_level=3),
)
