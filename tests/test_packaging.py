"""The demo runs from what a user installs, away from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.processes import ROOT
from tests.support.requirements import needs

# Dependencies and the build backend are the ones already installed, so nothing is downloaded.
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        command, cwd=cwd, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(folder):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", folder, ROOT, cwd=folder)
    return next(folder.glob("gridrisk-*.whl"))


def git_url(_):
    needs(shutil.which("git") and (ROOT / ".git").exists(), "this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_installed_demo_runs(source, tmp_path):
    home = tmp_path / "environment"
    venv.create(home, symlinks=True)
    python = home / "bin" / "python"
    purelib = "import sysconfig; print(sysconfig.get_path('purelib'), end='')"
    site = Path(run(python, "-c", purelib, cwd=tmp_path))
    # A folder named in a .pth file has its own .pth files ignored, so the checkout stays unseen.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    install = [python, "-m", "pip", "install", "--ignore-installed", *OFFLINE]
    run(*install, source(tmp_path), cwd=tmp_path)

    where = "import riskcore, stream; print(riskcore.__path__[0], stream.__path__[0], sep='\\n')"
    found = run(python, "-c", where, cwd=tmp_path).splitlines()
    assert found == [str(site / "riskcore"), str(site / "stream")]
    shown = run(home / "bin" / "gridrisk", "demo", "--port=0", "--duration=0.5", cwd=tmp_path)
    assert "VAL-OH" in shown

    run(home / "bin" / "gridrisk", "dashboards", "--out", "built", cwd=tmp_path)
    built = sorted(path.suffix for path in (tmp_path / "built").iterdir())
    assert built == [".json"] * 4 + [".yml"] * 2
    assert not (site / "dashboards").exists()


def test_every_dependency_is_pinned_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    assert not [pin for pin in pins if pin.url]
    extras = [line for extra in project["optional-dependencies"].values() for line in extra]
    for wanted in map(Requirement, project["dependencies"] + extras):
        name = canonicalize_name(wanted.name)
        versions = [spec.version for pin in pins if pin.name == name for spec in pin.specifier]
        assert versions, f"{name} is not pinned: run `make lock`"
        assert all(version in wanted.specifier for version in versions), f"{name}: run `make lock`"
