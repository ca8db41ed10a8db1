# shellcheck shell=bash
# Shared by the scripts: `set_up run` or `set_up test` leaves a ready $VENV first on PATH.
# Works with the bash 3.2 of macOS. Messages go to standard error, so the program's own output stays clean.

ROOT=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd -P)
VENV=$ROOT/.venv

# What Qt's wheels expect of a Linux system, then the package that has it for apt, dnf and pacman.
QT_NEEDS='
libEGL.so.1              libegl1              libglvnd-egl         libglvnd
libGL.so.1               libgl1               libglvnd-glx         libglvnd
libX11.so.6              libx11-6             libX11               libx11
libX11-xcb.so.1          libx11-xcb1          libX11-xcb           libx11
libdbus-1.so.3           libdbus-1-3          dbus-libs            dbus
libfontconfig.so.1       libfontconfig1       fontconfig           fontconfig
libfreetype.so.6         libfreetype6         freetype             freetype2
libglib-2.0.so.0         libglib2.0-0         glib2                glib2
libxcb-cursor.so.0       libxcb-cursor0       xcb-util-cursor      xcb-util-cursor
libxcb-icccm.so.4        libxcb-icccm4        xcb-util-wm          xcb-util-wm
libxcb-image.so.0        libxcb-image0        xcb-util-image       xcb-util-image
libxcb-keysyms.so.1      libxcb-keysyms1      xcb-util-keysyms     xcb-util-keysyms
libxcb-randr.so.0        libxcb-randr0        libxcb               libxcb
libxcb-render.so.0       libxcb-render0       libxcb               libxcb
libxcb-render-util.so.0  libxcb-render-util0  xcb-util-renderutil  xcb-util-renderutil
libxcb-shape.so.0        libxcb-shape0        libxcb               libxcb
libxcb-shm.so.0          libxcb-shm0          libxcb               libxcb
libxcb-sync.so.1         libxcb-sync1         libxcb               libxcb
libxcb-util.so.1         libxcb-util1         xcb-util             xcb-util
libxcb-xfixes.so.0       libxcb-xfixes0       libxcb               libxcb
libxcb-xkb.so.1          libxcb-xkb1          libxcb               libxcb
libxkbcommon.so.0        libxkbcommon0        libxkbcommon         libxkbcommon
libxkbcommon-x11.so.0    libxkbcommon-x11-0   libxkbcommon-x11     libxkbcommon-x11
font                     fonts-dejavu-core    dejavu-sans-fonts    ttf-dejavu'
TEST_NEEDS='
Xvfb      xvfb                    xorg-x11-server-Xvfb  xorg-server-xvfb
exiftool  libimage-exiftool-perl  perl-Image-ExifTool   perl-image-exiftool
xauth     xauth                   xorg-x11-xauth        xorg-xauth
xdotool   xdotool                 xdotool               xdotool'

say() { printf '%s\n' "$*" >&2; }
fail() { say "$*"; exit 1; }
has() { command -v "$1" >/dev/null 2>&1; }
is_recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }

find_python() {
    local name
    if [ -n "${PYTHON:-}" ]; then
        is_recent "$PYTHON" || fail "PYTHON=$PYTHON is not Python 3.11 or newer."
        echo "$PYTHON"
        return
    fi
    for name in python3 python python3.{11..19}; do
        if is_recent "$name"; then echo "$name"; return; fi
    done
    fail "TV Studio needs Python 3.11 or newer. Install it, or set PYTHON to its path."
}

# Prints "MINOR PATH" for each version of Python from 3.11 on that PATH or pyenv has, oldest first.
list_pythons() {
    local name
    for name in python3 python python3.{11..19} "$(pyenv root 2>/dev/null)"/versions/3.*/bin/python3; do
        if is_recent "$name"; then "$name" -c 'import sys; print(sys.version_info.minor, sys.executable)'; fi
    done | sort -n -s -u -k 1,1
}

package_manager() {
    local name
    for name in apt-get dnf pacman; do
        if has "$name"; then echo "$name"; return; fi
    done
}

# Installs as root, or through a sudo that needs no password. Otherwise prints the command and fails.
install_packages() {
    local sudo='sudo ' command
    if [ "$(id -u)" = 0 ]; then sudo=''; fi
    case $(package_manager) in
        apt-get) command="${sudo}apt-get update; ${sudo}apt-get install -y --no-install-recommends $*" ;;
        dnf) command="${sudo}dnf install -y $*" ;;
        pacman) command="${sudo}pacman -S --needed --noconfirm $*" ;;
        *) say "Install these with your package manager: $*"; return 1 ;;
    esac
    if [ -z "${TVSTUDIO_NO_INSTALL:-}" ] && { [ -z "$sudo" ] || sudo -n true 2>/dev/null; }; then
        say "Installing system packages: $*"
        if DEBIAN_FRONTEND=noninteractive "$BASH" -c "$command" </dev/null >&2; then return; fi
    fi
    say "Some system packages are missing. Install them with:"
    say "    $command"
    return 1
}

# Prints the missing packages of the table $2, as Python $1 finds things.
missing_packages() {
    "$1" - "$2" "$(package_manager)" <<'PYTHON'
import ctypes, pathlib, shutil, subprocess, sys

def present(need):
    if need == "font":
        if shutil.which("fc-list"):
            return bool(subprocess.run(["fc-list"], capture_output=True).stdout)
        return any(pathlib.Path("/usr/share/fonts").rglob("*.[ot]t[fc]"))
    if ".so" not in need:
        return bool(shutil.which(need))
    try:
        return bool(ctypes.CDLL(need))
    except OSError:
        return False

column = ["", "apt-get", "dnf", "pacman"].index(sys.argv[2])
rows = [line.split() for line in sys.argv[1].splitlines() if line]
print(*sorted({row[column] for row in rows if not present(row[0])}))
PYTHON
}

# Carries on when something stays missing, since the command line and most tests work without it.
ensure_system() {
    local missing
    [ "$(uname -s)" = Linux ] || return 0
    missing=$(missing_packages python "$1")
    [ -z "$missing" ] || install_packages "$missing" || true
}

create_venv() {
    local python
    python=$(find_python) || exit 1
    if ! "$python" -c 'import ensurepip' 2>/dev/null && has apt-get; then
        install_packages "$("$python" -c 'import sys; print("python%d.%d-venv" % sys.version_info[:2])')" || exit 1
    fi
    say "Making the environment in $VENV"
    "$python" -m venv --clear "$VENV" >&2 || fail "Could not make $VENV with $python."
    echo "$ROOT" >"$VENV/made-for"
}

venv_bin() { if [ -d "$VENV/Scripts" ]; then echo "$VENV/Scripts"; else echo "$VENV/bin"; fi; }

# An environment is made anew when its Python has gone or the checkout has moved, as its scripts hold full paths.
ensure_venv() {
    if ! is_recent "$(venv_bin)/python" || [ "$(cat "$VENV/made-for" 2>/dev/null || echo "$ROOT")" != "$ROOT" ]; then
        create_venv
    fi
    PATH=$(venv_bin):$PATH
    export PATH VIRTUAL_ENV=$VENV
}

# Arguments go to pip. An older release with a wheel is better than a newer one that needs a compiler.
install_project() {
    python -m pip --version >/dev/null 2>&1 || python -m ensurepip >&2
    (cd "$ROOT" && python -m pip install --quiet --disable-pip-version-check --prefer-binary --editable "$@" >&2) ||
        fail "The installation failed; pip's reason is above. Run this again to retry."
}

# Installs the project as $2, unless that was done for $1 with this very pyproject.toml.
ensure_project() {
    if cmp -s "$ROOT/pyproject.toml" "$VENV/installed-for-$1"; then return; fi
    say "Installing TV Studio and its dependencies; the first time takes a few minutes."
    install_project "$2"
    python -m compileall -q "$ROOT/tvstudio" >&2 || true # As pip does for a wheel. It saves half a second a start.
    rm -f "$VENV/compiled"
    cp "$ROOT/pyproject.toml" "$VENV/installed-for-$1"
    cp "$ROOT/pyproject.toml" "$VENV/installed-for-run"
}

# Once for each installation. A failure stops nothing, since a missing kernel is compiled when it is first needed.
ensure_kernels() {
    if [ -e "$VENV/compiled" ]; then return; fi
    say "Compiling TV Studio for this processor, once."
    tvstudio prepare >&2 || say "The rest will be compiled when it is needed."
    touch "$VENV/compiled"
}

# An empty kernel cache, which is removed when the script ends.
use_cold_cache() {
    TVSTUDIO_CACHE=$(mktemp -d)
    export TVSTUDIO_CACHE
    trap 'rm -rf "$TVSTUDIO_CACHE"' EXIT
}

set_up() {
    ensure_venv
    if [ "$1" = test ]; then
        ensure_project test '.[test]'
        ensure_system "$QT_NEEDS$TEST_NEEDS"
    else
        ensure_project run .
        ensure_system "$QT_NEEDS"
        ensure_kernels
    fi
}
