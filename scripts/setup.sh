# Sourced by scripts/afdm and scripts/test: GNU Radio from the system, all else in .venv.
# The caller sets $root to the checkout. AFDM_PYTHON picks the Python that has GNU Radio.
# shellcheck shell=bash

venv=${root:?}/.venv
run_packages=(gnuradio python3-venv python3-scipy libopenblas0-pthread gir1.2-gtk-3.0)

say() { printf 'afdm set-up: %s\n' "$*" >&2; }
fail() { say "$@"; exit 1; }

# set_up LEVEL: make .venv ready to "run" or to "test", unless it is. Leaves stdin and stdout alone.
set_up() {
    is_ready "$1" && return
    (
        lock
        is_ready "$1" || install_all "$1"
    ) </dev/null >&2
}

# Changes when the checkout moves, when its dependencies change, and when Python is upgraded.
fingerprint() {
    { echo "$root"; cat "$root/pyproject.toml"; wc -c <"$venv/bin/python"; } | cksum
}

is_ready() {
    [[ -x $venv/bin/python && -x $venv/bin/afdm && -f $venv/ready-to-$1 ]] &&
        [[ $(<"$venv/ready-to-$1") == "$(fingerprint)" ]]
}

# Held until the subshell ends, however it ends: both ends of a pipe may ask for the set-up.
lock() {
    command -v flock >/dev/null || return 0
    exec 9<"$root/scripts"
    flock -n 9 || { say "waiting for the set-up that another command is running"; flock 9; }
}

install_all() {
    local target=$root
    [[ $1 == test ]] && target="${root}[test]"
    [[ -w $root ]] || fail "cannot write to $root. Clone the project to a folder of your own."
    venv_is_sound || make_venv
    rm -f "$venv"/ready-to-*
    hold_numpy
    say "installing the Python packages into .venv"
    "$venv/bin/python" -m pip install --quiet --constraint "$venv/constraints.txt" -e "$target" ||
        fail "pip failed; its reasons are above. Run the same command again to retry."
    if [[ $1 == run ]]; then
        # The command runs all the same: `afdm doctor` is there to say what is wrong.
        compile_kernels || say "that failed. \`scripts/afdm doctor\` says why."
    fi
    fingerprint | tee "$venv/ready-to-run" >"$venv/ready-to-$1"
}

compile_kernels() {
    [[ -f $root/python/gr_afdm/warmup.py ]] || return 0
    say "compiling the kernels that are not cached yet; all of them take about a minute"
    "$venv/bin/python" -P -m gr_afdm.warmup </dev/null >&2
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
        [[ $candidate != "$venv"/* ]] && has_gnuradio "$candidate" && echo "$candidate" && return
    done < <(type -aP python3 python; echo /usr/bin/python3)
    return 1
}

make_venv() {
    local python=${AFDM_PYTHON:-}
    if [[ $python ]]; then
        has_gnuradio "$python" ||
            fail "AFDM_PYTHON is $python, which is not Python 3.11 or later with GNU Radio."
    elif ! python=$(find_python); then
        has_apt || fail "no Python 3.11 or later here imports GNU Radio. Install GNU Radio 3.10" \
            "(dnf install gnuradio, pacman -S gnuradio-companion, brew install gnuradio or" \
            "conda install -c conda-forge gnuradio), or set AFDM_PYTHON to the Python that has it."
        apt_install "${run_packages[@]}"
        python=$(find_python) || fail "GNU Radio is installed, but no Python 3.11 or later" \
            "imports it. To see why, run: /usr/bin/python3 -c 'from gnuradio import gr'"
    fi
    if ! "$python" -c 'import ensurepip' 2>/dev/null && has_apt; then
        apt_install python3-venv
    fi
    say "making .venv from $python"
    "$python" -m venv --clear --system-site-packages "$venv" || fail "cannot make $venv."
    has_gnuradio "$venv/bin/python" ||
        fail "$python has GNU Radio, but a venv made from it has not. Set AFDM_PYTHON to another."
}

# GNU Radio is built against the system's NumPy. Hold every pip run in .venv to that version,
# on top of any constraints that pip was given already.
hold_numpy() {
    "$venv/bin/python" - <<'PYTHON'
import subprocess
import sys
from pathlib import Path


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


constraints = Path(sys.prefix, "constraints.txt")
version = output(sys._base_executable, "-c", "import numpy; print(numpy.__version__)")
constraints.write_text(f"numpy=={version}\n" if version else "")
others = output(sys.executable, "-m", "pip", "config", "get", "global.constraint")
settings = f"[install]\nconstraint = {constraints.as_uri()} {others}\n"
Path(sys.prefix, "pip.conf").write_text(settings)
PYTHON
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
