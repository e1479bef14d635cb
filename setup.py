"""The two source roots and the Cython extension. Metadata is in pyproject.toml."""

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

posterior = Extension(
    "gearopt_kernels.posterior",
    ["kernels/gearopt_kernels/posterior.pyx"],
    extra_compile_args=["-O3", "-fno-math-errno"],
)

setup(
    packages=find_packages("pipeline") + find_packages("kernels"),
    package_dir={"gearopt": "pipeline/gearopt", "gearopt_kernels": "kernels/gearopt_kernels"},
    package_data={"gearopt": ["py.typed", "examples/*", "report/*.css"], "gearopt_kernels": ["py.typed", "*.pyi"]},
    ext_modules=cythonize([posterior], language_level=3),
)
