"""When a library is compiled again, with a stand-in for the compiler's work."""

import ctypes
import os
import shutil
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from goalbayes import GoalbayesError, stack
from goalbayes.linalg.native import build_cache
from goalbayes.linalg.native import compiling as native


class Node:
    """A machine whose libraries are numbered in the order of their making."""

    def __init__(self, patch):
        self.patch, self.builds = patch, 0

    def has(self, *features):
        self.patch.setattr(build_cache, "_processor_features", lambda: list(features))

    def mounts_noexec(self, *folders):
        def statvfs(path):
            noexec = any(Path(path).is_relative_to(folder) for folder in folders)
            return SimpleNamespace(f_flag=os.ST_NOEXEC if noexec else 0)

        self.patch.setattr(os, "statvfs", statvfs)

    def build(self, folder):
        self.builds += 1
        (folder / "library").write_text(str(self.builds))
        return folder / "library", None

    def library(self):
        return build_cache.cached_library("x", b"", self.build, lambda f, _: int(f.read_text()))


@pytest.fixture
def node(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("CC", sys.executable)
    monkeypatch.delenv("CFLAGS", raising=False)
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    node = Node(monkeypatch)
    node.has("sse", "avx")
    return node


def test_each_processor_compiler_and_set_of_flags_gets_its_own_library(node, monkeypatch):
    assert [node.library(), node.library()] == [1, 1]
    node.has("sse")
    assert node.library() == 2
    node.has("sse", "avx")
    assert node.library() == 1
    monkeypatch.setenv("CFLAGS", "-march=native")
    assert node.library() == 3
    monkeypatch.setenv("CC", shutil.which("true"))
    assert [node.library(), node.library()] == [4, 4]


def test_without_a_compiler_any_library_that_the_processor_can_run_will_do(node, monkeypatch):
    node.library()
    monkeypatch.setenv("CC", "absent-cc")
    node.has("sse", "avx", "avx512")
    assert node.library() == 1
    node.has("sse")
    with pytest.raises(GoalbayesError, match=r"none for this processor.*needs a C compiler"):
        node.library()


def test_flags_that_no_code_depends_on_do_not_count(node, monkeypatch):
    node.has("sse", "avx", "hypervisor", "md_clear", "constant_tsc", "smep")
    assert node.library() == 1
    node.has("sse", "avx", "vmx")
    assert node.library() == 1
    monkeypatch.setenv("CC", "absent-cc")
    assert node.library() == 1


def test_a_noexec_folder_is_named_as_such(node, tmp_path, caplog):
    node.mounts_noexec(tmp_path / "tmp")
    assert [node.library(), node.library()] == [1, 1]
    node.mounts_noexec(tmp_path / "cache")
    assert node.library() == 2
    assert f"{tmp_path}/cache/goalbayes is on a file system mounted noexec" in caplog.text
    node.mounts_noexec(tmp_path)
    with pytest.raises(GoalbayesError, match=r"tmp is on a file system mounted noexec.*TMPDIR"):
        node.library()


@pytest.mark.parametrize(
    ("error", "headers", "advice"),
    [
        (ImportError("x.so: failed to map segment"), True, "does not let programs run"),
        (OSError("gcc failed"), False, "python3-dev"),
        (OSError("gcc failed"), True, "working C compiler"),
    ],
)
def test_a_failed_build_is_blamed_on_its_cause(node, monkeypatch, error, headers, advice):
    def build(_):
        raise error

    node.build = build
    monkeypatch.setattr(stack, "has_python_headers", lambda: headers)
    with pytest.raises(GoalbayesError, match=f"{error}\n.*{advice}"):
        node.library()


def test_a_blas_with_64_bit_integers_is_refused(monkeypatch):
    signature = b"void (char *, int64_t *, __pyx_t_5scipy_6linalg_11cython_blas_d *)"
    prototype = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)
    capsule = prototype(("PyCapsule_New", ctypes.pythonapi))(1, signature, None)
    monkeypatch.setitem(vars(native.cython_blas)["__pyx_capi__"], "dsyrk", capsule)
    with pytest.raises(GoalbayesError, match=r"dsyrk takes `int64_t \*`.*32-bit.*mumps"):
        native.fronts_library.__wrapped__()
