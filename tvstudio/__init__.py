"""TV Studio: picture restoration by total variation.

These names are the public interface. Each loads on first use, so importing the package is quick and loads no Qt.
"""

import importlib
from typing import Any

__version__ = "1.1.0"

_HOMES = {
    "errors": ["InputError"],
    "files": ["Picture", "read", "scenes", "write"],
    "gui.problem.opening": ["show"],
    "lab.standings": ["race"],
    "model.bound": ["WaveletBound"],
    "model.data": ["Exact", "L1", "L2", "NoiseLevel", "Poisson"],
    "model.nonlocal_tv": ["NonlocalTV"],
    "model.priors": ["Hessian", "Prior", "TGV", "TV", "TVBall"],
    "model.problem": ["Problem"],
    "operators.blur": ["Blur"],
    "operators.general": ["Operator"],
    "solvers.custom": ["register_solver"],
    "solvers.driver": ["solve"],
    "solvers.registry": ["solver_names"],
    "solvers.result": ["Result"],
    "tasks.deblur.functions": ["deblur", "estimate_psf"],
    "tasks.decompose": ["decompose"],
    "tasks.denoise.functions": ["denoise", "estimate_noise"],
    "tasks.despeckle": ["despeckle"],
    "tasks.destripe.task": ["destripe"],
    "tasks.inpaint.functions": ["find_defects", "inpaint"],
    "engine.steps.recipe": ["Recipe"],
    "tasks.synthesize": ["synthesize"],
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}

__all__ = [*_MODULE_OF, "psf"]


def __getattr__(name: str) -> Any:
    if name == "psf":
        return importlib.import_module("tvstudio.psf")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'tvstudio' has no attribute {name!r}")
    return getattr(importlib.import_module(f"tvstudio.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
