import importlib.metadata
import platform

import click

from mcsim._base.cpus import local_ranks, thread_limits
from mcsim._base.version import __version__

_PACKAGES = (
    *("numba", "llvmlite", "numpy", "scipy", "h5py", "pint"),
    *("matplotlib", "xarray", "pandas", "mpi4py", "cvxpy"),
)


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def _layer() -> str:
    from mcsim_kernels.compiler import layers
    from mcsim_kernels.compiler.tasks import pool

    return layers.running() if pool.start() else f"none, so one thread computes ({pool.obstacle})"


@click.command("info")
@click.option("--warm", is_flag=True, help="Compile the kernels into the cache now.")
def command(warm: bool) -> None:
    """Show threads, their layer, SIMD level, versions and cache folder."""
    from mcsim._running.progress import Progress
    from mcsim_kernels.compiler import cache, jit
    from mcsim_kernels.compiler.choice import PIPELINE

    if warm:
        from mcsim._running.warming import warm_cache

        with Progress(is_quiet=False).explaining_compilation():
            warm_cache()
    limits = thread_limits()
    reasons = ", ".join(f"{name} {limit}" for name, limit in limits.items())
    sharing = f"; one of {local_ranks()} local ranks" if local_ranks() > 1 else ""
    cpu, simd = jit.target()
    lines = {
        "mcsim": __version__,
        "threads": f"{min(limits.values())} ({reasons}{sharing})",
        "layer": _layer(),
        "pipeline": PIPELINE.describe(),
        "SIMD": f"{simd} (compiling for {cpu})",
        "cache": cache.folder() or "none: no folder is writable, so every run compiles",
        "Python": platform.python_version(),
        **{package: _version(package) for package in _PACKAGES},
    }
    for name, value in lines.items():
        click.echo(f"{name:<11}{value}")
