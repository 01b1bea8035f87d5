"""Each way to install in docs/install.md runs the demo outside the checkout, with the checkout's events."""

import email
import re
import shutil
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


def test_the_python_wheels(user, version, demo_events):
    user.follow("build wheels", "wheels", "python-wheels")
    assert checked_wheels(user.dist, version).keys() == PYTHON_WHEELS
    user.follow("python wheels")
    assert user.demo(BINARY.parent, user.venv) == demo_events


@pytest.mark.usefixtures("repository")
def test_the_python_packages_from_git(user, demo_events):
    user.follow("pip")
    assert user.demo(BINARY.parent, user.venv) == demo_events


@pytest.mark.compiles_rust
@pytest.mark.usefixtures("_no_stale_crates")
def test_cargo_install_from_git(user, demo_events):
    user.follow("cargo")
    user.follow("pip")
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
