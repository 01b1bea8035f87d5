"""The crates keep to the layout in docs/architecture.md: what each may import, its size, and no circles of modules."""

import graphlib
import json
import re
import subprocess
from pathlib import Path

import pytest

from .conftest import ROOT

# A crate may also import what the crates that it may import may.
MAY_IMPORT = {
    "proto": [],
    "transport": ["proto"],
    "broker/kernel": ["proto"],
    "broker/session": ["broker/kernel"],
    "broker/results": ["broker/kernel"],
    "broker/xml": ["proto"],
    "broker/host": ["broker/session", "broker/results"],
    "broker/gateways": ["broker/host", "broker/xml"],
    "broker/console": ["broker/host"],
    "broker/server": ["broker/gateways", "broker/console", "transport"],
    "broker/experiment": ["broker/kernel", "broker/xml", "adapters/cdpp"],
    "broker/runner": ["broker/experiment", "broker/server", "sdk/rust"],
    "broker/conform": ["broker/runner"],
    "broker/cli": ["broker/conform"],
    "sdk/core": ["proto"],
    "sdk/rust": ["sdk/core", "transport"],
    "sdk/python/native": ["broker/cli"],
    "sdk/c": ["sdk/rust"],
    "adapters/cdpp": ["sdk/rust"],
    "adapters/xdevs-rs": ["sdk/rust"],
}
WITHOUT_IO = ["broker/kernel", "broker/session", "broker/xml", "sdk/core"]
WITHOUT_A_TERMINAL = ["broker/experiment", "broker/runner"]


def cargo(*arguments):
    return subprocess.run(["cargo", *arguments], cwd=ROOT, capture_output=True, text=True, check=True).stdout


@pytest.fixture(scope="module")
def packages():
    """By folder. The benchmarks' own crate is left out."""
    listed = json.loads(cargo("metadata", "--no-deps", "--format-version=1"))["packages"]
    by_folder = {str(Path(package["manifest_path"]).parent.relative_to(ROOT)): package for package in listed}
    return {folder: package for folder, package in by_folder.items() if not folder.startswith("tests/")}


def allowed(folder):
    return {other for direct in MAY_IMPORT[folder] for other in {direct} | allowed(direct)}


def sources(folder):
    """The text of each of a crate's source files, without its tests."""
    paths = [path for path in (ROOT / folder / "src").rglob("*.rs") if path.name != "tests.rs"]
    return {path: path.read_text().partition("#[cfg(test)]\nmod tests {")[0] for path in paths}


def without_comments(text):
    return re.sub(r"(?m)^\s*//.*$", "", text)


def first_names(text, prefix):
    """The name that follows `prefix::` in each path, with `use prefix::{a::b, c}` taken apart."""
    for match in re.finditer(rf"(?<![\w:]){prefix}::(\w+|\{{)", text):
        if match[1] != "{":
            yield match[1]
            continue
        group = text[match.end() : text.index(";", match.end())]
        while (flatter := re.sub(r"\{[^{}]*\}", "", group)) != group:
            group = flatter
        yield from re.findall(r"(?:^|,)\s*(\w+)", group)


def module_imports(folder):
    """By top-level module: the other top-level modules that it imports, directly or through the crate's root."""
    source = ROOT / folder / "src"
    files = {path.relative_to(source): without_comments(text) for path, text in sources(folder).items()}
    modules = {path.parts[0].removesuffix(".rs") for path in files} - {"lib", "main"}
    owners = {module: module for module in modules}
    for module, names in re.findall(r"use (?:crate::)?(\w+)::([^;]+);", files.get(Path("lib.rs"), "")):
        if module in modules:
            owners |= {name: module for name in re.findall(r"\w+", names) if name not in modules}
    imports = {module: set() for module in modules}
    for path, text in files.items():
        module = path.parts[0].removesuffix(".rs")
        if module in modules:
            depth = len(path.parts) - (path.name == "mod.rs")
            names = [*first_names(text, "crate"), *first_names(text, "::".join(["super"] * depth))]
            imports[module] |= {owners[name] for name in names if name in owners} - {module}
    return imports


def test_each_crate_imports_only_what_the_layout_allows(packages):
    assert set(packages) == set(MAY_IMPORT)
    for folder, package in packages.items():
        own = [it for it in package["dependencies"] if it.get("path") and it["kind"] != "dev"]
        assert {str(Path(it["path"]).relative_to(ROOT)) for it in own} <= allowed(folder), folder


def test_pip_compiles_no_crate_with_other_features_than_make_does():
    def crates(*selection):
        tree = cargo("tree", "--locked", *selection, "--prefix=none", "--format={p} {f}")
        return {line.removesuffix(" (*)") for line in tree.splitlines()}

    # Building the examples turns on the features that the tests' dependencies ask for.
    by_make = crates("--workspace", "--edges=normal,build,dev")
    by_pip = crates("--package=devsbridge-python", "--edges=normal,no-proc-macro")
    assert not by_pip - by_make, "ask for the missing features in sdk/python/native/Cargo.toml"


@pytest.mark.parametrize("folder", WITHOUT_IO)
def test_a_crate_without_io_has_no_runtime_file_lock_or_clock(packages, folder):
    tree = cargo("tree", "--locked", "--package", packages[folder]["name"], "--edges=normal", "--prefix=none")
    assert not {line.split()[0] for line in tree.splitlines()} & {"tokio", "tonic", "rustls"}
    for path, text in sources(folder).items():
        assert not re.findall(r"\b(?:fs::|net::|thread::|Mutex|Instant::now|SystemTime::now)", text), path


@pytest.mark.parametrize("folder", WITHOUT_A_TERMINAL)
def test_a_library_prints_nothing_takes_no_signal_and_keeps_no_global(packages, folder):
    assert "clap" not in [dependency["name"] for dependency in packages[folder]["dependencies"]]
    for path, text in sources(folder).items():
        assert not re.findall(r"\be?println!|\be?print!|tokio::signal|^\s*static ", without_comments(text), re.M), path


@pytest.mark.parametrize("folder", [folder for folder in MAY_IMPORT if folder.startswith("broker/")])
def test_no_crate_of_the_broker_is_large(folder):
    lines = sum(text.count("\n") for text in sources(folder).values())
    assert 0 < lines < (4000 if folder == "broker/cli" else 7000)


def test_imports_are_found_by_their_path_and_through_the_root_of_the_crate():
    assert {"catch_up", "history", "effect"} == module_imports("broker/session")["member"]


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_top_level_modules_do_not_import_each_other(folder):
    try:
        graphlib.TopologicalSorter(module_imports(folder)).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" <- ".join(error.args[1]))
