"""A user's empty folder, in which the commands of docs/install.md are run as they are printed."""

import fcntl
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from tests.e2e.conftest import BINARY, ROOT, Workspace

WHEELHOUSE = ROOT / ".tools/wheelhouse"
# The blocks of the page, in its order.
STEPS = ["demo", "python wheels", "program wheels", "build wheels", "folder", "pip", "cargo", "java", "c", "c project"]
BLOCKS = re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs/install.md").read_text(), re.DOTALL | re.MULTILINE)
COMMANDS = dict(zip(STEPS, BLOCKS, strict=True))


def write_impostor(folder, version):
    """An empty wheel with the SDK's name. Its build number makes pip prefer it to the real one of that version."""
    with zipfile.ZipFile(folder / f"devsbridge-{version}-9-py3-none-any.whl", "w") as wheel:
        info = f"devsbridge-{version}.dist-info"
        wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: devsbridge\nVersion: {version}\n")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/RECORD", "")


class User:
    """Has the toolchains, and a registry for pip that offers someone else's `devsbridge`."""

    def __init__(self, folder, version):
        self.folder, self.prefix, self.dist = folder, folder / "my prefix", folder / "my wheels"
        self.venv = folder / "venv/bin"
        impostors = folder / "impostors"
        impostors.mkdir()
        for offered in (version, "99"):
            write_impostor(impostors, offered)
        self.env = {
            **{name: value for name, value in os.environ.items() if not name.startswith(("DEVSBRIDGE", "MAKE"))},
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            "CHECKOUT": str(ROOT),
            "REPOSITORY": ROOT.as_uri(),
            "DIST": str(self.dist),
            "PREFIX": str(self.prefix),
            "PIP_COMPILE": "0",
            "PIP_NO_INDEX": "1",
            "PIP_FIND_LINKS": f"{WHEELHOUSE.as_uri()} {impostors.as_uri()}",
        }

    def shell(self, script, folder=None, env=None):
        done = subprocess.run(
            ["/bin/sh", "-ec", script],
            cwd=folder or self.folder,
            env=env or self.env,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=3600,
        )
        assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
        return done.stdout

    def follow(self, step, *replacement, folder=None):
        """Runs one block of the page, perhaps with one word replaced as the page allows."""
        self.shell(COMMANDS[step].replace(*replacement) if replacement else COMMANDS[step], folder)

    def demo(self, *path, program="devsbridge"):
        """The events.csv of the demo, run with nothing on PATH but these folders."""
        env = {"CHECKOUT": str(ROOT), "PATH": os.pathsep.join(map(str, path or [self.folder / "nothing"]))}
        self.shell(COMMANDS["demo"].replace("devsbridge", program, 1), env=env)
        return (self.folder / "results/events.csv").read_bytes()

    def run(self, experiment):
        """The events.csv from the checkout's binary and Python engines, and the user's other engines."""
        env = {**self.env, "PATH": f"{self.prefix / 'bin'}{os.pathsep}{self.env['PATH']}"}
        self.shell(f'"{BINARY}" run "{experiment}" --out results', env=env)
        return (self.folder / "results/events.csv").read_bytes()

    def copy_demo(self, experiment, old, new):
        """A copy of one experiment in examples/gpt, with another processor."""
        text = (ROOT / "examples/gpt" / experiment).read_text()
        assert old in text
        shutil.copy(ROOT / "examples/gpt/jobs.py", self.folder)
        (self.folder / experiment).write_text(text.replace(old, new))
        return experiment


@pytest.fixture(scope="session")
def version():
    return re.search(r'^version = "(.*)"', (ROOT / "Cargo.toml").read_text(), re.MULTILINE)[1]


@pytest.fixture
def user(tmp_path, version):
    assert WHEELHOUSE.is_dir(), "run `make .tools/wheelhouse/.fetched` first"
    yield User(tmp_path, version)
    for large in ("venv", "my prefix", "my wheels"):
        shutil.rmtree(tmp_path / large, ignore_errors=True)


@pytest.fixture
def _maturin_alone():
    """Every build of the SDK's wheel writes the same files under target/."""
    with open(ROOT / "sdk/python/pyproject.toml") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@pytest.fixture
def repository():
    if not (ROOT / ".git").exists():
        pytest.skip("these files are not a git repository")


@pytest.fixture
def _no_stale_crates(repository):
    """In a kept CARGO_TARGET_DIR, `cargo install --git` would take another commit's crates for those of this one."""
    if not os.environ.get("CARGO_TARGET_DIR"):
        return
    target = Path(os.environ["CARGO_TARGET_DIR"])
    assert target.is_absolute(), "CARGO_TARGET_DIR must be an absolute path, since the tests run in other folders"
    assert not BINARY.is_relative_to(target.resolve()), "CARGO_TARGET_DIR must not hold the checkout's own build"
    commit, record = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT), target / "installed-commit"
    if not record.exists() or record.read_bytes() != commit:
        subprocess.run(["cargo", "clean", "--profile=dist", "--workspace"], cwd=ROOT, check=True)
        target.mkdir(parents=True, exist_ok=True)
        record.write_bytes(commit)


@pytest.fixture(scope="session")
def demo_events(tmp_path_factory):
    """The events.csv of the demo in the checkout."""
    result = Workspace(tmp_path_factory.mktemp("demo")).run(ROOT / "examples/gpt/experiment.toml")
    assert result.code == 0, result.stderr
    assert len(result.rows) > 40
    return (result.out / "events.csv").read_bytes()
