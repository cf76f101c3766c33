"""Installs the last commit in each way that a user can, and runs both demos from each install.

One environment serves them all, so the dependencies are fetched and the kernels compiled once.
It holds only what the wheel asks for: a dependency that is not declared fails the demos.
"""

import json
import os
import pwd
import resource
import shlex
import shutil
import stat
import subprocess
import sys
import tarfile
import time
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

CHECKOUT = Path(__file__).resolve().parents[1]
SECONDS, ATTEMPTS = 2, 3
STALLED = []
# What use leaves in a checkout. None of it may ship.
LITTER = (
    "rig.toml",
    "profile.json",
    "sessions/monday/samples.arrow",
    "docs/.notes.md.swp",
    "myoexo/web/static/page.js~",
    "myoexo/report/templates/report.html.orig",
    "firmware_bridge/myoexo_bridge/bridge.o",
    "controller/__pycache__/loop.cpython-311.pyc",
)
LAB_MODULES = ("calibration", "controller", "drivers", "firmware_bridge", "hil")
# Run as root, the read-only install is tried as nobody.
NOBODY = pwd.getpwnam("nobody") if os.geteuid() == 0 else None
ORDINARY = {"user": NOBODY.pw_uid, "group": NOBODY.pw_gid, "extra_groups": []} if NOBODY else {}


def run(*command, held_up=False, **options):
    """With `held_up`, a demo may fail if it blames this computer's stalls."""
    done = subprocess.run(
        command, capture_output=True, text=True, stdin=subprocess.DEVNULL, **options
    )
    if done.returncode and not (held_up and "held the loop up" in done.stderr):
        sys.exit(f"Failed: {shlex.join(map(str, command))}\n{done.stdout}{done.stderr}")
    return done


def require_same(what, found, wanted):
    if found != wanted:
        sys.exit(f"{what} lacks {sorted(wanted - found)}, and has {sorted(found - wanted)} extra.")


def files_in(folder):
    """From the folder's own name on, and through the package's symlinks."""
    return {
        str(Path(parent, name).relative_to(folder.parent))
        for parent, _, names in os.walk(folder, followlinks=True)
        for name in names
        if "__pycache__" not in parent
    }


def build(clone, package):
    manual = files_in(clone / "docs")
    for name in LITTER:
        (clone / name).parent.mkdir(parents=True, exist_ok=True)
        (clone / name).touch()
    run(sys.executable, "-m", "build", "--sdist", "--wheel", clone)
    (wheel,), (sdist,) = clone.glob("dist/*.whl"), clone.glob("dist/*.tar.gz")
    with zipfile.ZipFile(wheel) as archive:
        require_same(wheel.name, {n for n in archive.namelist() if ".dist-info/" not in n}, package)
    with tarfile.open(sdist) as archive:
        names = {member.name.partition("/")[2] for member in archive if not member.isdir()}
    own = {"pyproject.toml", "MANIFEST.in", "README.md", "LICENSE", "PKG-INFO", "setup.cfg"}
    require_same(sdist.name, {n for n in names if ".egg-info/" not in n}, package | manual | own)
    return wheel, sdist


def open_python():
    """One that the ordinary user can run, which one under root's home is not."""
    for python in os.path.realpath(sys.executable), "/usr/bin/python3":
        try:
            subprocess.run([python, "-c", "import tomllib"], check=True, cwd="/", **ORDINARY)
        except (OSError, subprocess.CalledProcessError):
            continue
        return python
    sys.exit("No Python 3.11 or newer is open to an ordinary user. Install the system's.")


def install(venv, source, package):
    pip = sys.executable, "-m", "pip", "--python", venv / "bin/python"
    run(*pip, "uninstall", "--yes", "myoexo", cwd=venv)
    run(*pip, "install", "--no-compile", source, cwd=venv)
    (home,) = venv.glob("lib/*/site-packages/myoexo")
    require_same(f"The install from {source}", files_in(home), package)
    # numba would compile again for a new date alone. The cache's own key is the files' content.
    for path in home.rglob("*.py"):
        os.utime(path, (10**9, 10**9))


def demos(what, venv, folder, home, **options):
    """Gives the notes of the last one."""
    folder.mkdir(exist_ok=True)
    env = {"PATH": os.defpath, "HOME": str(home), "LANG": "C.UTF-8", "OPENBLAS_NUM_THREADS": "1"}
    for joint in "elbow", "knee":
        began_s = time.monotonic()
        command = venv / "bin/myoexo", "demo", joint, "--seconds", str(SECONDS), "--json"
        for _ in range(ATTEMPTS):
            if not (done := run(*command, cwd=folder, env=env, held_up=True, **options)).returncode:
                break
        else:
            print(f"{what}: {joint} demo ran, but this computer's stalls stopped it", flush=True)
            STALLED.append(f"{what} ({joint})")
            continue
        summary = json.loads(done.stdout)
        if summary["active_s"] < 0.9 * SECONDS or not (folder / summary["plot"]).is_file():
            sys.exit(f"{what}: the {joint} demo did not finish.\n{done.stdout}{done.stderr}")
        print(f"{what}: {joint} demo passed in {time.monotonic() - began_s:.0f} s", flush=True)
    return done.stderr


def give_up_real_time():
    resource.setrlimit(resource.RLIMIT_RTPRIO, (0, 0))
    resource.setrlimit(resource.RLIMIT_MEMLOCK, (0, 0))


def make_read_only(folder):
    for path in folder, *folder.rglob("*"):
        if not path.is_symlink():
            path.chmod(stat.S_IMODE(path.stat().st_mode) & ~0o222)


def main(scratch):
    os.umask(0o022)
    scratch.chmod(0o755)
    clone, venv, home = scratch / "clone", scratch / "venv", scratch / "home"
    run("git", "clone", CHECKOUT, clone)
    package = files_in(clone / "myoexo")
    wheel, sdist = build(clone, package)
    print(f"{wheel.name} and {sdist.name} hold the package's {len(package)} files", flush=True)
    run(open_python(), "-m", "venv", "--without-pip", venv)

    for what, source in ("sdist", sdist), ("git URL", f"git+{clone.as_uri()}"), ("wheel", wheel):
        install(venv, source, package)
        demos(what, venv, scratch / what, home)

    (lab := scratch / "lab").mkdir()
    for name in LAB_MODULES:
        (lab / f"{name}.py").write_text(f"raise SystemExit('the lab has its own {name}.py')\n")
    demos("beside a lab's calibration.py", venv, lab, home)
    run(venv / "bin/python", "-m", "myoexo", "init", "knee", cwd=lab)  # with the lab on the path

    (locked := scratch / "locked home").mkdir()
    (theirs := scratch / "theirs").mkdir()
    if NOBODY:
        shutil.chown(theirs, NOBODY.pw_uid)
    make_read_only(venv)
    make_read_only(locked)
    what = "ordinary user, read-only, no cache"
    notes = demos(what, venv, theirs, locked, preexec_fn=give_up_real_time, **ORDINARY)
    if "No real-time priority" not in notes:
        sys.exit(f"{what}: the demo did not say that it lacks real-time rights.\n{notes}")
    if STALLED:
        sys.exit(f"Try again on a quieter computer: {', '.join(STALLED)}.")
    print("Every install ran both demos.")


if __name__ == "__main__":
    with TemporaryDirectory(prefix="myoexo-installs-") as folder:
        main(Path(folder))
