# Sourced by scripts/run and scripts/test: makes sure that $venv holds the pinned versions.
# It keeps the caller's directory, and writes only to standard error.

set -euo pipefail
root=$(cd -P -- "$(dirname -- "${BASH_SOURCE[0]}")/.." >/dev/null && pwd)
venv=$root/.venv
lock=$venv/goalbayes.lock   # also marks the folder as ours to rebuild
stamp=$venv/goalbayes.stamp # written last, so an interrupted build has none

# A loaded module must not mix its stack into the pinned one.
unset PYTHONPATH PYTHONHOME

fail() {
    printf 'error: %s\n' "$1" >&2
    exit 1
}

# Prints the interpreter behind $1, if it is new enough and can make environments and compile forms.
usable_python() {
    "$1" -I -c '
import ensurepip, os, sys, sysconfig, venv
headers = os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h"))
if sys.version_info < (3, 12) or not headers or sysconfig.get_config_var("Py_GIL_DISABLED"):
    sys.exit(1)
print(os.path.realpath(sys._base_executable))' 2>/dev/null </dev/null
}

find_python() {
    local name candidate pyenv_root=${PYENV_ROOT:-$(pyenv root 2>/dev/null || echo "${HOME:-}/.pyenv")}
    for name in python3.12 python3.13 python3.14 python3 python; do
        while IFS= read -r candidate; do
            usable_python "$candidate" && return
        done < <(type -aP "$name")
    done
    for candidate in "$pyenv_root"/versions/3.*/bin/python3; do
        usable_python "$candidate" && return
    done
    command -v uv >/dev/null || return 1
    usable_python "$(uv python find --no-project '>=3.12' 2>/dev/null)" && return
    uv python install 3.12 >&2 && usable_python "$(uv python find --no-project 3.12)"
}

# What the environment depends on. It holds absolute paths, so a moved folder needs a new one.
recipe() {
    { echo "$root"; cat "$root/constraints.txt"; sed '/^\[tool\.ruff/,$d' "$root/pyproject.toml"; } | cksum
}

is_current() {
    [[ -x $venv/bin/python && -x $venv/bin/goalbayes && -f $stamp && $(<"$stamp") == "$(recipe)" ]]
}

build() {
    local python wanted
    wanted=$(recipe)
    python=$(find_python) || fail "goalbayes needs Python 3.12 or newer, with its venv module and C headers,
but there is none on the PATH, under pyenv or through uv. Install one, for example with
    apt install python3.12 python3.12-venv python3.12-dev
    pyenv install 3.12
    pip install uv    (this script then fetches Python through it)"
    echo "Building $venv with $python. This happens once and takes a minute or two."
    rm -f -- "$stamp"
    find "$venv/" -mindepth 1 -maxdepth 1 ! -name "${lock##*/}" -exec rm -rf -- {} +
    cd -- "$root"
    unset PIP_TARGET PIP_PREFIX PIP_ROOT
    "$python" -I -m venv "$venv" &&
        "$venv/bin/python" -I -m pip install --quiet --disable-pip-version-check --no-user --no-compile \
            --constraint constraints.txt --editable '.[fenics,dev]' ||
        fail "Could not build $venv; the cause is above. It needs access to the package index, 2 GB
of disk and glibc 2.34 or newer. Run the command again to retry, or see docs/install.md."
    # Where Python may not write bytecode, every start compiles it all. pip would use only one core.
    "$venv/bin/python" -I -m compileall -qq -j 0 goalbayes "$venv/lib" || true
    echo "$wanted" >"$stamp"
}

if [[ -n $(ls -A -- "$venv" 2>/dev/null) && ! -e $lock ]]; then
    [[ -x $venv/bin/goalbayes ]] ||
        fail "$venv was not made by this script, which will not change it.
Move it away, or install goalbayes into it as docs/install.md describes."
    echo "Using your own $venv as it is. Remove it to get the pinned versions." >&2
elif ! is_current; then
    [[ $(uname -sm) == "Linux x86_64" ]] ||
        fail "The pinned stack exists only for Linux x86-64. Use conda or Docker: see docs/install.md."
    { mkdir -p -- "$venv" && touch -- "$lock"; } || fail "Cannot write to $venv."
    (
        flock --nonblock 9 || {
            echo "Waiting for another process that is building $venv."
            flock 9 || fail "Cannot lock $lock. This needs flock, and a file system with locks."
        }
        is_current || build
    ) 9>>"$lock" >&2 </dev/null
fi
