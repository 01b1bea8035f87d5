"""What a new user meets first: `init`, the experiment file's schema, and completions."""

import json
import os
import re
import shutil

import jsonschema
import pytest
import tomli

from .test_docs import blocks

DOMAIN = '[domains.a]\nengine = "python"\nmodel = "models.py:Customers"\nparams = { period = 1 }\n'
NESTED = '.outer.domains."é"'
CDPP = '[domains.a]\nengine = "cdpp"\nmodel = "shop.ma"\n'


@pytest.fixture
def validator(workspace):
    schema = json.loads(workspace.devsbridge("schema").stdout)
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


@pytest.mark.parametrize(
    ("engine", "ready"), [("python", (5, 0, "kitchen", "ready", 1)), ("cdpp", (3, 0, "shop", "ready", 1))]
)
def test_init_writes_an_experiment_and_the_command_that_runs_it(workspace, binary, validator, engine, ready):
    said = workspace.devsbridge("init", "Ada's shop", "--engine", engine)
    command = said.stdout.splitlines()[-1].removeprefix("Run it with:")
    env = {"PATH": os.pathsep.join([str(binary.parent), workspace.env["PATH"]])}
    result = workspace.finish(workspace.start("sh", "-c", f"{command} --out out", env=env))
    assert (result.code, result.stderr) == (0, "")
    assert ready in result.rows
    folder = workspace.path / "Ada's shop"
    text = (folder / "experiment.toml").read_text()
    assert json.loads((folder / re.match(r"#:schema (.*)", text)[1]).read_text()) == validator.schema
    validator.validate(tomli.loads(text))


def test_init_needs_nothing_but_the_program(workspace, binary):
    alone = shutil.copy(binary, workspace.path)
    assert "CD++" in workspace.finish(workspace.start(alone, "init", env={"PATH": ""})).stdout
    assert workspace.finish(workspace.start(alone, "run", "experiment.toml", "--out", "out", env={"PATH": ""})).rows


def test_init_replaces_nothing(workspace):
    workspace.write("models.py", "mine")
    result = workspace.devsbridge("init")
    assert result.code == 2
    assert "models.py is there already" in result.stderr
    assert {path.name: path.read_text() for path in workspace.path.iterdir()} == {"models.py": "mine"}


@pytest.mark.parametrize(("meant", "typed"), [("external", "extrnal"), ("output", "outputt"), ("internal", "intenal")])
def test_a_misspelt_function_is_refused_and_a_helper_of_such_a_name_is_not(workspace, meant, typed):
    workspace.devsbridge("init", "--engine", "python")
    text = (workspace.path / "models.py").read_text().replace(f"def {meant}(", f"def {typed}(")
    workspace.write("models.py", text)
    result = workspace.devsbridge("check", "experiment.toml")
    assert result.code == 1
    assert f"has a method `{typed}` and no `{meant}`" in result.stderr
    workspace.write("models.py", text.replace("    outputs =", f"    def helper(self): self.{typed}()\n    outputs ="))
    assert workspace.devsbridge("check", "experiment.toml").code == 0


def test_the_schema_takes_every_experiment_that_is_shown(root, validator):
    texts = [path.read_text() for path in root.glob("examples/**/*.toml") if "node_modules" not in path.parts]
    texts += [text for page in root.glob("docs/*.md") for text in blocks(page, "toml")]
    experiments = [document for document in map(tomli.loads, texts) if "domains" in document]
    assert len(experiments) > 25
    for experiment in experiments:
        validator.validate(experiment)


@pytest.mark.parametrize(
    ("text", "is_good"),
    [
        (f'until = "1m30s"\nstep_timeout = "off"\nscheme = "MasterSlave"\n{DOMAIN}external = false', True),
        (f'until = "00:01:30:000"\n{CDPP}partitions = 2\nparams = {{ quantum = 1 }}', True),
        (f'[domains.outer]\noutputs = {{ done = "int" }}\n{DOMAIN.replace(".a", NESTED)}', True),
        ("until = 1", False),
        (f"untill = 1\n{DOMAIN}", False),
        (f"until = -1\n{DOMAIN}", False),
        (f'until = "soon"\n{DOMAIN}', False),
        (f'links = ["a.order"]\n{DOMAIN}', False),
        (f'scheme = "eager"\n{DOMAIN}', False),
        (f"{DOMAIN}external = true", False),
        (f"{DOMAIN}partitions = 2", False),
        (f"{DOMAIN}until = 2", False),
        (f'{DOMAIN}outputs = {{ order = "integer" }}', False),
        (f'{CDPP}partitions = 2\ngrid = "grid.xml"', False),
        (f"{CDPP}lookahead = 1", False),
        ('[domains.a]\nmodel = "x"', False),
        ('[domains."a b"]\nexternal = true', False),
    ],
)
def test_the_schema_and_the_program_agree(workspace, validator, text, is_good):
    workspace.devsbridge("init", "--engine", "python")
    workspace.devsbridge("init", "other", "--engine", "cdpp")
    shutil.copy(workspace.path / "other/shop.ma", workspace.path)
    result = workspace.devsbridge("check", workspace.write("tried.toml", text))
    assert (validator.is_valid(tomli.loads(text)), result.code) == (is_good, 0 if is_good else 2), result.stderr


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("devsbridge c", ["check", "completions", "conform", "convert"]),
        ("devsbridge sessions st", ["step", "stop"]),
        ("devsbridge run --par", ["--partitions"]),
        ("devsbridge run --scheme lo", ["lockstep"]),
    ],
)
def test_bash_completes_commands_options_and_values(workspace, binary, typed, offered):
    script = f"""source <("{binary}" completions bash)
        COMP_WORDS=({typed}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
        _devsbridge devsbridge "${{COMP_WORDS[-1]}}" "${{COMP_WORDS[-2]}}"; echo "${{COMPREPLY[@]}}" """
    assert sorted(workspace.finish(workspace.start("bash", "-c", script)).stdout.split()) == offered
