"""Compiles the forms with FFCx, and keeps them between jobs.

FFCx's own cache is not used: it makes a job wait for files that a dead job will never finish.
"""

import logging
import sysconfig
from collections.abc import Mapping
from functools import cache, partial
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from pathlib import Path
from typing import Any

from mpi4py import MPI  # noqa: F401  # isort: skip  # DOLFINx needs its library loaded

import basix
import cffi
import ffcx.codegeneration.jit
import numpy as np
import ufl
from dolfinx.fem.forms import CompiledForm

from goalbayes.heat.fem import forms, geometry
from goalbayes.heat.mesh.simplices import CELL_NAMES
from goalbayes.linalg.native.build_cache import cached_library
from goalbayes.linalg.parallel.comm import Comm, collective

log = logging.getLogger(__name__)

type FormKey = tuple[str, int]  # a form's name, and the dimension of the simplices it is for
type CompiledForms = Mapping[FormKey, CompiledForm]


def compiled_forms(comm: Comm, dimension: int, radial_power: int) -> CompiledForms:
    """The forms for the cells and the facets of a mesh. Collective.

    Args:
        comm: The ranks that need them. Rank 0 fills the cache for the others.
        dimension: That of the mesh. The facets of a 1-D mesh are points, which have no forms.
        radial_power: That of `Geometry`, which weights the integrals.

    Raises:
        GoalbayesError: If the forms are not in the cache and cannot be compiled.
    """
    with collective(comm):
        if comm.rank == 0:
            _library(dimension, radial_power)
    with collective(comm):
        library = _library(dimension, radial_power)
    return library


@cache
def _library(dimension: int, radial_power: int) -> CompiledForms:
    symbolic = {}
    for simplex_dimension in range(max(1, dimension - 1), dimension + 1):
        named = forms.variational_forms(simplex_dimension, dimension, radial_power)
        symbolic.update({(name, simplex_dimension): form for name, form in named.items()})

    versions = [module.__version__ for module in (basix, cffi, ffcx, ufl)]
    origin = repr([versions, sysconfig.get_config_var("EXT_SUFFIX")]).encode()
    for source in (__file__, forms.__file__, geometry.__file__):
        origin += Path(source).read_bytes()
    name = CELL_NAMES[dimension] + ("", "-axisymmetric", "-spherical")[radial_power]
    return cached_library(name, origin, partial(_compile, name, symbolic), partial(_load, symbolic))


def _compile(
    name: str, symbolic: Mapping[FormKey, ufl.Form], folder: Path
) -> tuple[Path, dict[str, Any]]:
    """Returns the library, with the names of its Python module and of the forms in it."""
    log.info("Compiling the finite element forms for %s cells", name)
    listed = list(symbolic.values())
    handlers = logging.root.handlers
    try:
        _, module, _ = ffcx.codegeneration.jit.compile_forms(
            listed,
            options={"scalar_type": "float64", "part": "full"},
            cache_dir=folder,
            cffi_extra_compile_args=["-O2", "-g0"],
        )
    except cffi.VerificationError as error:
        raise OSError(error) from error
    finally:
        logging.root.handlers = handlers  # FFCx swaps them out, and not back if it fails
    symbols = [
        ffcx.naming.form_name(form, index, module.__name__) for index, form in enumerate(listed)
    ]
    return Path(module.__file__), {"module": module.__name__, "forms": symbols}


def _load(
    symbolic: Mapping[FormKey, ufl.Form], library: Path, names: Mapping[str, Any]
) -> CompiledForms:
    loader = ExtensionFileLoader(names["module"], str(library))
    module = loader.create_module(ModuleSpec(loader.name, loader, origin=loader.path))
    return {
        key: CompiledForm(form, getattr(module.lib, symbol), module, code="", dtype=np.float64)
        for (key, form), symbol in zip(symbolic.items(), names["forms"], strict=True)
    }
