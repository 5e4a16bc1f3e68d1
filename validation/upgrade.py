"""Real upgrades with pip over a used installation, whose caches stay behind. It needs the git history and a network.

python -m validation.upgrade [RELEASE]

The release is upgraded to this checkout from the same clone, as after `git pull`. That is then upgraded to a wheel that
differs only in `integrate/scalar.py`. Each must give, to the last digit, what its sources give with no cache at all.
"""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import venv
from pathlib import Path

ROOT, LAST_RELEASE = Path(__file__).parents[1], "de95c6b"
SOURCES = "vms", "setup.cfg", "pyproject.toml", "README.md"
SOLVES = """
import json, tomllib, vms
from problems import orbit_raising
mission = tomllib.loads(vms.missions.template("earth-mars"))
masses = [vms.missions.solve(mission, method).summary()["final_mass_kg"] for method in ("direct", "indirect")]
print(json.dumps([vms.solve(orbit_raising.build()).objective, *masses]))
"""
# Shorter steps change the last digits of whatever is integrated with them.
STRICTER_STEPS = """
_released_error = error_of

@inner
def error_of(work, estimators, allowed, h):
    return 1000 * _released_error(work, estimators, allowed, h)
"""


def copy_sources(source, target):
    target.mkdir(exist_ok=True)
    shutil.rmtree(target / "vms", ignore_errors=True)
    shutil.copytree(source / "vms", target / "vms", ignore=lambda *_: ["__pycache__"], copy_function=shutil.copyfile)
    for name in SOURCES[1:]:
        shutil.copyfile(source / name, target / name)


class Installation:
    def __init__(self, folder):
        self.folder = folder
        venv.create(folder / "venv", with_pip=True)
        self.python = folder / "venv" / ("Scripts" if os.name == "nt" else "bin") / "python"
        shutil.copytree(ROOT / "problems", folder / "problems")

    def pip(self, *arguments):
        subprocess.run([self.python, "-m", "pip", "--quiet", *arguments], cwd=self.folder, check=True)

    def answers(self, sources=None):
        """Of the installed package with the caches of all its earlier runs, or of a fresh copy of `sources`."""
        environment = {**os.environ, "PYTHONPATH": "", "VMS_CACHE_DIR": str(self.folder / "cache")}
        if sources:
            copy_sources(sources, fresh := Path(tempfile.mkdtemp(dir=self.folder)))
            environment |= {
                "PYTHONPATH": str(fresh),
                "VMS_CACHE_DIR": str(fresh / "cache"),
                "XDG_CACHE_HOME": str(fresh),
            }
        return json.loads(subprocess.check_output([self.python, "-c", SOLVES], cwd=self.folder, env=environment))

    def compiled_loops(self):
        return sum(1 for file in (self.folder / "venv").rglob("*") if file.suffix in (".nbc", ".kernel"))


def main(release=LAST_RELEASE):
    with tempfile.TemporaryDirectory() as scratch:
        installation, clone, patched = Installation(Path(scratch)), Path(scratch, "clone"), Path(scratch, "patched")
        archive = Path(scratch, "release.tar")
        subprocess.run(["git", "archive", "--output", archive, release, *SOURCES], cwd=ROOT, check=True)
        with tarfile.open(archive) as files:
            files.extractall(clone, filter="data")
        installation.pip("install", clone)
        print(f"{release}: {installation.answers()}", flush=True)

        copy_sources(ROOT, clone)
        installation.pip("install", "--upgrade", clone)
        left, upgraded, expected = installation.compiled_loops(), installation.answers(), installation.answers(clone)
        print(f"this checkout, over {left} compiled loops: {upgraded}\n  with no cache: {expected}", flush=True)
        passed = left > 0 and upgraded == expected

        copy_sources(ROOT, patched)
        with open(patched / "vms" / "integrate" / "scalar.py", "a", encoding="utf-8") as module:
            module.write(STRICTER_STEPS)
        installation.pip("wheel", "--no-deps", patched)
        # pip passes over a wheel of the version that it has already.
        installation.pip("install", "--force-reinstall", "--no-deps", *Path(scratch).glob("vms-*.whl"))
        left, changed, expected = installation.compiled_loops(), installation.answers(), installation.answers(patched)
        print(f"a new scalar.py, over {left} compiled loops: {changed}\n  with no cache: {expected}")
        passed &= changed == expected != upgraded
    print("passed" if passed else "FAILED")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
