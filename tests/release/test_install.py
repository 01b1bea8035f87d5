"""Each way to install in docs/install.md runs the demo outside the checkout, with the checkout's events."""

import email
import re
import shutil
import sys
import zipfile

import pytest
from tests.e2e.conftest import BINARY, ROOT

LICENCES = ["LICENSE-APACHE", "LICENSE-MIT"]
PYTHON_WHEELS = {"devsbridge", "devsbridge_fmi", "devsbridge_pypdevs", "devsbridge_simpy", "devsbridge_xdevs_py"}


def shown(page, name):
    """A file that a page of the docs shows."""
    pattern = rf"^```\w+\n((?://|#|<!--) {re.escape(name)}\b.*?)^```"
    return re.search(pattern, (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE)[1]


def checked_wheels(folder, version):
    """The licence texts in each wheel, once its metadata has been found in order."""
    wheels = {}
    for path in folder.glob("*.whl"):
        name = path.name.partition("-")[0]
        info = zipfile.Path(path, f"{name}-{version}.dist-info/")
        metadata = email.message_from_bytes((info / "METADATA").read_bytes())
        assert metadata["Summary"]
        assert "MIT OR Apache-2.0" in metadata["License-Expression"]
        # Adapters use private names of the SDK, which only an exact version keeps as they are.
        ours = [needed for needed in metadata.get_all("Requires-Dist", []) if needed.startswith("devsbridge")]
        assert ours == ([f"devsbridge=={version}"] if name in PYTHON_WHEELS - {"devsbridge"} else [])
        wheels[name] = {file: (info / "licenses" / file).read_bytes() for file in metadata.get_all("License-File")}
        for licence in LICENCES:
            assert wheels[name][licence] == (ROOT / licence).read_bytes()
    return wheels


def use_the_package(user, command, python, **variables):
    """Runs Python and CD++ models with the command and with the library, with no PATH."""
    user.shell(f"rm -rf shop; {command} init shop; test -f shop/models.py", env=variables | {"PATH": "/bin"})
    script = f"""
        {command} run shop/experiment.toml --out shop/by-command
        {command} run '{ROOT}/examples/fire/fire.ma' --until 30 --partitions 2 --out shop/fire
        {python} -m devsbridge run shop/experiment.toml --out shop/by-module
        {python} -c 'import devsbridge; devsbridge.load("shop/experiment.toml").run(out="shop/by-library")'
    """
    user.shell(script, env=variables | {"PATH": str(user.folder / "nothing")})
    events = {(user.folder / f"shop/by-{way}/events.csv").read_text() for way in ("command", "module", "library")}
    assert len(events) == 1
    assert "kitchen,ready,6" in events.pop()


@pytest.mark.usefixtures("_maturin_alone")
def test_the_python_wheels(user, version, demo_events):
    user.follow("build wheels", "wheels", "python-wheels WHEEL_PROFILE=release")
    wheels = checked_wheels(user.dist, version)
    assert wheels.keys() == PYTHON_WHEELS
    others = wheels["devsbridge"]["LICENSE-THIRD-PARTY"]
    assert (b"\npyo3 " in others, b"\nuplot " in others, b"\nxdevs " in others) == (True, True, False)
    user.follow("python wheels")
    assert user.demo(BINARY.parent, user.venv) == demo_events
    use_the_package(user, "venv/bin/devsbridge", "venv/bin/python")

    # The Python of a virtual environment has no folder for `--user`.
    python = sys._base_executable
    install = f'{sys.executable} -m pip --python {python} install "$DIST"/devsbridge-*.whl'
    user.shell(f"{install} --target 'my prefix/target'")
    use_the_package(user, "'my prefix/target/bin/devsbridge'", python, PYTHONPATH=str(user.prefix / "target"))
    user.shell(f'PYTHONUSERBASE="$PREFIX/user" {install} --user --ignore-installed --break-system-packages')
    use_the_package(user, "'my prefix/user/bin/devsbridge'", python, PYTHONUSERBASE=str(user.prefix / "user"))


@pytest.mark.usefixtures("_maturin_alone")
def test_the_python_packages_from_a_folder(user, demo_events):
    user.follow("folder")
    assert user.demo(BINARY.parent, program="venv/bin/devsbridge") == demo_events


@pytest.mark.compiles_rust
@pytest.mark.usefixtures("repository")
def test_the_python_packages_from_git(user, demo_events):
    user.follow("pip")
    assert user.demo(BINARY.parent, program="venv/bin/devsbridge") == demo_events


@pytest.mark.compiles_rust
@pytest.mark.usefixtures("_no_stale_crates")
def test_cargo_install_from_git(user, demo_events):
    user.follow("cargo")
    user.follow("folder")
    assert user.demo(user.prefix / "bin", user.venv) == demo_events


@pytest.mark.compiles_rust
def test_wheels_alone_with_nothing_on_path(user, version, demo_events):
    user.follow("build wheels")
    wheels = checked_wheels(user.dist, version)
    assert wheels.keys() == PYTHON_WHEELS | {"devsbridge_cli", "devsbridge_xdevs_rs"}
    others = wheels["devsbridge_cli"]["LICENSE-THIRD-PARTY"]
    assert (b"\ntokio " in others, b"\nuplot " in others, b"\nxdevs " in others) == (True, True, False)
    assert {"LICENSE-GPL-3.0", "LICENSE-LGPL-3.0", "LICENSE-THIRD-PARTY"} < wheels["devsbridge_xdevs_rs"].keys()
    user.follow("python wheels")
    user.follow("program wheels")
    assert user.demo(program="venv/bin/devsbridge") == demo_events


def test_a_maven_project(user, demo_events):
    user.follow("java")
    for jar in ("lib/devsbridge.jar", "dsol/devsbridge-dsol.jar"):
        for licence in LICENCES:
            carried = zipfile.Path(user.prefix / "share/devsbridge-java" / jar, f"META-INF/{licence}")
            assert carried.read_bytes() == (ROOT / licence).read_bytes()
    sources = user.folder / "src/main/java"
    sources.mkdir(parents=True)
    shutil.copy(ROOT / "examples/gpt/processors/JavaProcessor.java", sources)
    (user.folder / "pom.xml").write_text(shown("java.md", "pom.xml"))
    user.shell("mvn --offline --batch-mode --quiet compile")
    assert user.run(user.copy_demo("java.toml", "processors/JavaProcessor.java", "target/classes")) == demo_events


@pytest.fixture
def c_user(user):
    user.env["DEVSBRIDGE_LIBRARY"] = str(BINARY.with_name("libdevsbridge_c.a"))
    return user


def test_a_c_project(c_user):
    c_user.follow("c")
    assert sorted(file.name for file in (c_user.prefix / "share/doc/devsbridge").iterdir()) == LICENCES
    project = c_user.folder / "ticker"
    project.mkdir()
    for name in ("ticker.c", "CMakeLists.txt", "experiment.toml"):
        (project / name).write_text(shown("c.md", f"ticker/{name}"))
    c_user.follow("c project", folder=project)
    rows = c_user.run("ticker/experiment.toml").decode().splitlines()
    assert rows[1:] == ["0,0,ticker,tick,0", "2,0,ticker,tick,1", "4,0,ticker,tick,2"]


def test_an_adevs_project(c_user, demo_events):
    c_user.follow("c", "sdk/c", "adapters/adevs")
    project = shutil.copytree(
        ROOT / "examples/gpt/processors/adevs", c_user.folder / "processor", ignore=shutil.ignore_patterns("build")
    )
    (project / "CMakeLists.txt").write_text(shown("c.md", "counter/CMakeLists.txt"))
    c_user.follow("c project", folder=project)
    experiment = c_user.copy_demo("adevs.toml", "../../.tools/bin/gpt-processor-adevs", "processor/build/clerk")
    assert c_user.run(experiment) == demo_events
