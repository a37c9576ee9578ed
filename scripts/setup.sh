# Sourced by the other scripts: GNU Radio from the system or from conda, all else in a venv.
# The caller sets $root to the checkout. This sets $venv.
# shellcheck shell=bash

run_packages=(gnuradio python3-venv python3-scipy libopenblas0-pthread gir1.2-gtk-3.0)
conda_install="conda install -c conda-forge gnuradio 'python>=3.11'"

# The Python that the user chose, if any: AFDM_PYTHON, or an active conda environment's.
chosen=${AFDM_PYTHON:-}
if [[ ! $chosen && ${CONDA_PREFIX:-} ]]; then
    for package in "$CONDA_PREFIX"/lib/python3*/site-packages/gnuradio; do
        [[ -d $package ]] && chosen=$CONDA_PREFIX/bin/python
    done
fi

# Each Python has its own venv. The default one's is .venv.
venv=${root:?}/.venv
if [[ $chosen ]]; then
    interpreter=$(readlink -f "$(command -v "$chosen" || echo "$chosen")" || true)
    if [[ -L $venv || $interpreter != "$(readlink -f "$venv/bin/python" || true)" ]]; then
        read -r checksum _ < <(cksum <<<"$interpreter")
        venv=$root/.venv-$checksum
    fi
fi

say() { printf 'afdm set-up: %s\n' "$*" >&2; }
fail() { say "$@"; exit 1; }

# set_up LEVEL: make the venv ready to "run" or "test", unless it is. Leaves stdin and stdout alone.
set_up() {
    follow_link
    is_ready "$1" && return
    (
        lock "$root/scripts"
        follow_link # which another Python's set-up may have just made
        is_ready "$1" || install_all "$1"
    ) </dev/null >&2
}

# .venv links to the first chosen Python's venv until there is a default Python to make it from.
follow_link() {
    [[ ! $chosen && -L $venv ]] || return 0
    if [[ -x $venv/bin/python ]] && ! find_python >/dev/null; then
        venv=$root/$(readlink "$venv")
        chosen=$(readlink -f "$venv/bin/python")
    else
        rm -f "$venv" 2>/dev/null || true
    fi
}

# Changes when the checkout moves, when its dependencies change, and when Python is upgraded or
# its conda environment is changed.
fingerprint() {
    local python
    python=$(readlink -f "$venv/bin/python")
    {
        echo "$root"
        cat "$root/pyproject.toml"
        wc -c <"$python"
        cat "${python%/bin/*}/conda-meta/history" 2>/dev/null || true
    } | cksum
}

is_ready() {
    [[ -x $venv/bin/python && -x $venv/bin/afdm && -f $venv/ready-to-$1 ]] &&
        [[ $(<"$venv/ready-to-$1") == "$(fingerprint)" ]]
}

# lock FOLDER: held until the subshell ends. Both ends of a pipe may ask for the set-up.
lock() {
    command -v flock >/dev/null || return 0
    exec 9<"$1"
    flock -n 9 || { say "waiting for the set-up that another command is running"; flock 9; }
}

install_all() {
    local target=$root
    [[ $1 == test ]] && target="${root}[test]"
    [[ -w $root ]] || fail "cannot write to $root. Clone the project to a folder of your own."
    venv_is_sound || make_venv
    rm -f "$venv"/ready-to-*
    [[ -e $root/.venv ]] || ln -sfn "${venv##*/}" "$root/.venv"
    hold_numpy || fail "cannot write pip's settings in $venv."
    say "installing the Python packages into ${venv##*/}"
    "$venv/bin/python" -m pip install --quiet --constraint "$venv/constraints.txt" -e "$target" ||
        fail "pip failed; its reasons are above. Run the same command again to retry."
    fingerprint | tee "$venv/ready-to-run" >"$venv/ready-to-$1"
}

has_gnuradio() {
    "$1" -c 'import sys; from gnuradio import gr; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
}

# Scripts in a venv name their interpreter in full, so a venv that has moved is made again.
venv_is_sound() {
    has_gnuradio "$venv/bin/python" && grep -qsF "$venv/bin/python" "$venv/bin/pip"
}

find_python() {
    local candidate
    while IFS= read -r candidate; do
        [[ $candidate == "$root"/.venv* || $candidate -ef $root/scripts/python ]] && continue
        has_gnuradio "$candidate" && echo "$candidate" && return
    done < <(type -aP python3 python; echo /usr/bin/python3)
    return 1
}

make_venv() {
    local python=$chosen
    if [[ $python ]]; then
        has_gnuradio "$python" ||
            fail "$python is not Python 3.11 or later with GNU Radio. \`scripts/afdm doctor\`" \
                "says why. Set AFDM_PYTHON to another, or activate another conda environment."
    elif ! python=$(find_python); then
        [[ ${CONDA_PREFIX:-} && ${CONDA_DEFAULT_ENV:-} != base ]] &&
            fail "the active conda environment has no GNU Radio. Run: $conda_install"
        has_apt || fail "no Python 3.11 or later here imports GNU Radio. Install GNU Radio 3.10" \
            "(dnf install gnuradio, pacman -S gnuradio-companion, brew install gnuradio or" \
            "$conda_install), or set AFDM_PYTHON to the Python that has it."
        apt_install "${run_packages[@]}"
        python=$(find_python) || fail "GNU Radio is installed, but no Python 3.11 or later" \
            "imports it. \`scripts/afdm doctor\` says why."
    fi
    if ! "$python" -c 'import ensurepip' 2>/dev/null && has_apt; then
        apt_install python3-venv
    fi
    say "making ${venv##*/} from $python"
    "$python" -m venv --clear --system-site-packages "$venv" || fail "cannot make $venv."
    has_gnuradio "$venv/bin/python" ||
        fail "$python has GNU Radio, but a venv made from it has not. Set AFDM_PYTHON to another."
}

# GNU Radio is built against the NumPy that it came with. Hold every pip run in the venv to that,
# on top of any constraints that pip was given already.
hold_numpy() {
    "$venv/bin/python" - <<'PYTHON'
import subprocess
import sys
from pathlib import Path


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


constraints = Path(sys.prefix, "constraints.txt")
python, code = sys._base_executable, "import numpy; print(numpy.__version__)"
version = output(python, "-s", "-c", code) or output(python, "-c", code)
constraints.write_text(f"numpy=={version}\n" if version else "")
others = output(sys.executable, "-m", "pip", "config", "get", "global.constraint")
settings = f"[install]\nconstraint = {constraints.as_uri()} {others}\n"
Path(sys.prefix, "pip.conf").write_text(settings)
PYTHON
}

# diagnose ARGUMENT...: run the doctor with whichever Python there is, after a failed set-up.
diagnose() {
    local python
    for python in "$venv/bin/python" "$chosen" "${CONDA_PREFIX:+$CONDA_PREFIX/bin/python}" \
        /usr/bin/python3 python3; do
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 9))' 2>/dev/null || continue
        PYTHONPATH=$root/python${PYTHONPATH:+:$PYTHONPATH} exec "$python" -m gr_afdm.doctor "$@"
    done
    fail "there is no Python 3.9 or later here to run the doctor with."
}

has_apt() { command -v apt-get >/dev/null && command -v dpkg-query >/dev/null; }

# apt_install PACKAGE...: install those that are missing.
apt_install() {
    local package missing=() apt=(env DEBIAN_FRONTEND=noninteractive)
    for package; do
        [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    apt+=(apt-get -qq -o DPkg::Lock::Timeout=300 -o Dpkg::Use-Pty=0)
    if [[ $(id -u) == 0 ]]; then
        say "installing with apt: ${missing[*]}"
    elif command -v sudo >/dev/null; then
        say "installing with apt, through sudo, which may ask for your password: ${missing[*]}"
        apt=(sudo "${apt[@]}")
    else
        fail "packages are missing and there is no sudo. As root, run: apt-get install ${missing[*]}"
    fi
    "${apt[@]}" update || say "apt could not update every package list; going on with what it has"
    "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null ||
        fail "apt failed. As root, run: apt-get install ${missing[*]}"
}
