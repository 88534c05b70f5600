"""The variational forms: compiled once for each cell type, cached safely, run by DOLFINx."""

import logging
import sysconfig
from collections.abc import Mapping
from functools import cache, cached_property, partial
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from pathlib import Path
from typing import Any

from mpi4py import MPI  # isort: skip

import basix.ufl
import cffi
import ffcx.codegeneration.jit
import numpy as np
import ufl
from dolfinx import cpp, fem, la
from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.linalg.build_cache import cached_library
from goalbayes.linalg.comm import Comm, collective

log = logging.getLogger(__name__)


def _forms(cell_name: str) -> dict[str, ufl.Form]:
    """They know no mesh and no material: the coefficient has one value in each cell."""
    dimension = ufl.Cell(cell_name).topological_dimension
    mesh = ufl.Mesh(basix.ufl.element("Lagrange", cell_name, 1, shape=(dimension,)))
    space = ufl.FunctionSpace(mesh, basix.ufl.element("Lagrange", cell_name, 1))
    weight = ufl.Coefficient(ufl.FunctionSpace(mesh, basix.ufl.element("DG", cell_name, 0)))
    trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    return {
        "mass": weight * trial * test * ufl.dx,
        "stiffness": weight * ufl.dot(ufl.grad(trial), ufl.grad(test)) * ufl.dx,
        "load": weight * test * ufl.dx,
    }


class Assembler:
    """Assembles the forms on one space, all on the same sparsity pattern. Collective."""

    def __init__(self, comm: Comm, space: Any) -> None:
        cell_name = space.mesh.topology.cell_name()
        with collective(comm):  # rank 0 fills the cache for the others
            if comm.rank == 0:
                _kernels(cell_name)
        with collective(comm):
            self._kernels = _kernels(cell_name)
        self._space = space

    def matrix(self, name: str, weights: Array) -> csr_array:
        """The owned rows, with global columns. `weights` has a value for each owned cell."""
        form, packed = self._bind(name, 2, weights)
        matrix = la.matrix_csr(self._pattern)
        cpp.fem.assemble_matrix(matrix._cpp_object, form, np.empty(0), packed, [])
        matrix.scatter_reverse()
        rows, columns = matrix.index_map(0), matrix.index_map(1)
        starts = matrix.indptr[: rows.size_local + 1]
        index_type = np.int32 if max(columns.size_global, starts[-1]) < 2**31 else np.int64
        indices = matrix.indices[: starts[-1]]
        if columns.size_local < columns.size_global:
            indices = columns.local_to_global(indices)
        result = csr_array(
            (
                matrix.data[: starts[-1]].copy(),
                indices.astype(index_type),
                starts.astype(index_type),
            ),
            shape=(rows.size_local, columns.size_global),
        )
        result.sort_indices()
        return result

    def vector(self, name: str, weights: Array) -> Array:
        """The owned entries. `weights` has a value for each owned cell."""
        form, packed = self._bind(name, 1, weights)
        nodes = self._space.dofmap.index_map
        values = np.zeros(nodes.size_local + nodes.num_ghosts)
        cpp.fem.assemble_vector(values, form, np.empty(0), packed)
        return add_to_owners(self._space, values)

    def _bind(self, name: str, arguments: int, weights: Array) -> tuple[Any, dict[Any, Array]]:
        """The form on this mesh, and its coefficient as DOLFINx would pack it."""
        cells = np.arange(len(weights), dtype=np.int32)
        integral = (0, self._kernels[name], cells, np.empty(0, dtype=np.int8))
        form = fem.form_cpp_class(np.float64)(
            [self._space._cpp_object] * arguments,
            {fem.IntegralType.cell: [integral]},
            [],
            [],
            False,
            [],
            self._space.mesh._cpp_object,
        )
        return form, {(fem.IntegralType.cell, 0): weights.reshape(-1, 1)}

    @cached_property
    def _pattern(self) -> Any:
        topology = self._space.mesh.topology
        form, _ = self._bind("mass", 2, np.empty(topology.index_map(topology.dim).size_local))
        pattern = cpp.fem.create_sparsity_pattern(form)
        pattern.finalize()
        return pattern


def add_to_owners(space: Any, values: Array) -> Array:
    """Sum values at a rank's owned and ghost nodes into the owned ones. Collective."""
    comm: MPI.Comm = space.mesh.comm
    if comm.size == 1:
        return values
    vector = la.vector(space.dofmap.index_map)
    vector.array[:] = values
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: space.dofmap.index_map.size_local].copy()


@cache
def _kernels(cell_name: str) -> Mapping[str, int]:
    """The address of each form's element kernel.

    FFCx's own cache is not used: it makes a job wait for files that a dead job will never finish.
    """
    tools = [module.__version__ for module in (basix, cffi, ffcx, ufl)]
    origin = repr([tools, sysconfig.get_config_var("EXT_SUFFIX")]).encode()
    origin += Path(__file__).read_bytes()
    return cached_library(cell_name, origin, partial(_compile, cell_name), _load)


def _compile(cell_name: str, folder: Path) -> tuple[Path, dict[str, Any]]:
    log.info("Compiling the finite element forms for %s cells", cell_name)
    forms = _forms(cell_name)
    handlers = logging.root.handlers
    try:
        _, module, _ = ffcx.codegeneration.jit.compile_forms(
            list(forms.values()),
            options={"scalar_type": "float64", "part": "full"},
            cache_dir=folder,
            cffi_extra_compile_args=["-O2", "-g0"],
        )
    except cffi.VerificationError as error:
        raise OSError(error) from error
    finally:
        logging.root.handlers = handlers  # FFCx swaps them out, and not back if it fails
    symbols = {
        name: ffcx.naming.form_name(form, index, module.__name__)
        for index, (name, form) in enumerate(forms.items())
    }
    return Path(module.__file__), {"module": module.__name__, "forms": symbols}


def _load(library: Path, names: Mapping[str, Any]) -> dict[str, int]:
    loader = ExtensionFileLoader(names["module"], str(library))
    module = loader.create_module(ModuleSpec(loader.name, loader, origin=loader.path))
    forms = {name: getattr(module.lib, symbol) for name, symbol in names["forms"].items()}
    return {
        name: int(module.ffi.cast("uintptr_t", form.form_integrals[0].tabulate_tensor_float64))
        for name, form in forms.items()
    }
