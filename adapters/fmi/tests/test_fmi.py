"""Real units, built with pythonfmu and pythonfmu3, under the broker."""

import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from devsbridge import ModelError
from devsbridge_fmi import _unpacking

DESCRIPTION = "modelDescription.xml"
FIXED_STEP = ('canHandleVariableCommunicationStepSize="true"', 'canHandleVariableCommunicationStepSize="false"')


@pytest.fixture(scope="module")
def units(tmp_path_factory):
    """The files in the unit of each FMI version."""
    folder, built = tmp_path_factory.mktemp("units"), {}
    for version, tool, options in ((2, "pythonfmu", ["--handle-state", "--serialize-state"]), (3, "pythonfmu3", [])):
        source, target = Path(__file__).with_name(f"plant{version}.py"), folder / tool
        subprocess.run([sys.executable, "-m", tool, "build", "-f", source, "-d", target, *options], check=True)
        with zipfile.ZipFile(next(target.glob("*.fmu"))) as archive:
            built[version] = {name: archive.read(name) for name in archive.namelist()}
    return built


@pytest.fixture
def pack(workspace, units):
    """Writes the unit, with replacements in its description and other names for its files."""

    def pack(*replacements, version=2, rename=str):
        files = dict(units[version])
        for pattern, replacement in replacements:
            text, count = re.subn(pattern, replacement, files[DESCRIPTION].decode())
            assert count
            files[DESCRIPTION] = text.encode()
        with zipfile.ZipFile(workspace.path / "the plant.fmu", "w") as archive:
            for name, content in files.items():
                archive.writestr(rename(name), content)
        return workspace.path / "the plant.fmu"

    pack()
    return pack


@pytest.fixture
def run(workspace, pack):
    """Gives the result, or the message of a failure. No run may leave a file behind."""
    scratch = workspace.path / "scratch space"
    scratch.mkdir()

    def run(params="", *inputs, top="until = 2", more="", options=(), code=0):
        workspace.write("in.ev", "\n".join(inputs))
        text = f'{top}\n[domains.m]\nengine = "fmi"\nmodel = "the plant.fmu"\nparams = {{ {params} }}\n{more}'
        file = workspace.write("run.toml", text)
        result = workspace.run(file, "--events", "in.ev", *options, env={"TMPDIR": str(scratch)})
        assert result.code == code, result.stderr
        if code:
            return " ".join(result.stderr.replace("│", " ").split())
        assert not list(scratch.iterdir())
        return result

    return run


def on(port, result):
    assert all(row[1] == 0 for row in result.rows)
    return [(time, value) for time, _, model, name, value in result.rows if (model, name) == ("m", port)]


def test_outputs_go_at_the_start_and_then_when_they_change(run):
    result = run('pump.gain = 3, label = "süd"', "1 m.u 1", "1 m.u 2", "0.5 m.count 4", "0 m.is_on true")
    assert on("x", result) == [(0, 0), (1.5, 3), (2, 6)]
    assert on("twice", result) == [(0, 0), (1, 8)]
    assert repr(on("is_off", result)) == "[(0.0, True), (0.5, False)]"
    assert on("shout", result) == [(0, ""), (0.5, "SÜD")]


def test_points_do_not_drift_and_every_step_is_the_same_number(run):
    result = run("_step = 0.1, u = 1", top="until = 1")
    assert [time for time, _ in on("x", result)] == [count / 10 for count in range(11)]
    assert on("last.step", result) == [(0, 0), (0.1, 0.1)]


def test_an_input_between_points_splits_the_step_or_waits(run, pack):
    assert on("x", run("_step = 1", "0.25 m.u 1")) == [(0, 0), (1, 0.75), (2, 1.75)]
    pack(FIXED_STEP)
    assert on("x", run("_step = 1", "0.25 m.u 1")) == [(0, 0), (2, 1)]


def test_the_step_is_written_like_any_other_time(run):
    assert on("x", run('_step = "5m", u = 1', top='until = "10m"')) == [(0, 0), (300, 300), (600, 600)]


def test_rounding_noise_makes_no_step(run):
    result = run("_step = 0.3", "0.30000000000000004 m.count 1", top="until = 1")
    assert on("last.step", result) == [(0, 0), (0.3, 0.3)]


def test_a_coarser_resolution_puts_several_steps_between_points(run):
    result = run("_step = 0.25", "1 m.u 1", top="until = 2\nresolution = 1")
    assert (on("x", result), on("last.step", result)) == ([(0, 0), (2, 1)], [(0, 0), (1, 0.25)])
    assert "must be a multiple of the resolution" in run("_step = 0.3", top="until = 2\nresolution = 1", code=2)


def test_ports_can_be_renamed_and_outputs_made_events(run):
    params = '_ports = { count = "n", twice = "n" }, _when = { twice = "is_off" }'
    assert on("n", run(params, "0 m.n 1", "1 m.is_on true")) == [(0, 0), (0.5, 2), (1, 2)]


def test_an_fmi_3_unit_has_arrays_and_wide_integers_and_may_stop(run, pack):
    pack(version=3)
    result = run(f"_step = 1, start = {2**53 + 1}", "1 m.u [1, 2.5]", "4 m.u [0, 0]", top="until = 9")
    assert on("x", result) == [(0, [0, 0]), (2, [1, 2.5]), (3, [2, 5])]
    assert on("count", result) == [(0, 2**53 + 1)]
    assert "`u` takes a flat list of 2 values" in run("_step = 1", "1 m.u [1]", code=1)
    assert "suggests no step size" in run(code=2)


SLOW_SOURCE = '[domains.slow]\nengine = "fmi"\nmodel = "the plant.fmu"\nscheme = "conservative"\n'
SLOW_SOURCE += 'params = { _step = 5.25, u = 1, fault = "slow" }'


@pytest.mark.parametrize("changes", [[], [FIXED_STEP, ('canSerializeFMUstate="true"', 'canSerializeFMUstate="false"')]])
def test_speculation_gives_the_conservative_trace(run, pack, changes):
    pack(*changes)
    settings = {"top": 'until = 40\nlinks = ["slow.x -> m.u"]', "more": SLOW_SOURCE}
    result = run("_step = 0.1", options=["--scheme", "optimistic"], **settings)
    assert result.summary["rollbacks"] > 0
    assert result.rows == run("_step = 0.1", **settings).rows


def neighbour(process):
    """The rest of the domain `m`, and a second domain of the same unit."""
    shared = f'process = "{process}"\n' if process else ""
    return f'{shared}[domains.n]\nengine = "fmi"\nmodel = "the plant.fmu"\nparams = {{ u = 2 }}\n{shared}'


def test_two_instances_of_a_unit_can_share_a_process(run):
    assert run("u = 1", more=neighbour("plants")).rows == run("u = 1", more=neighbour("")).rows


def test_a_unit_that_allows_one_instance_in_a_process_is_refused_a_second(run, pack):
    pack(('canBeInstantiatedOnlyOncePerProcess="false"', 'canBeInstantiatedOnlyOncePerProcess="true"'))
    assert "allows one instance in a process" in run(more=neighbour("plants"), code=2)
    run(more=neighbour(""))


def test_a_unit_without_states_runs_conservatively(run, pack):
    pack(('canGetAndSetFMUstate="true"', 'canGetAndSetFMUstate="false"'))
    assert run(options=["--scheme", "optimistic"]).summary["without_snapshots"] == ["m"]


def test_a_restart_goes_on_from_a_snapshot_and_clears_up_after_the_crash(run):
    top = "until = 40\nsnapshot_interval = 0.001"
    result = run('u = 1, fault = "crash"', top=top, more="restarts = 1")
    assert result.rows == run("u = 1", top=top).rows
    assert min(map(float, re.findall("after the crash: (.*)", result.log("m")))) > 10


def test_a_failed_step_has_the_units_own_words(run, pack):
    message = run('fault = "raise"', code=1)
    assert re.search("time 1.5.*fmi2DoStep gave the status `fatal`; the unit logged: .*the pipe has burst", message)
    assert "Traceback" not in message
    pack(version=3)
    message = run("_step = 1, start = -1", code=1)
    assert "fmi3DoStep gave the status `discard`; the unit logged: the solver did not converge" in message


def test_a_unit_that_asks_to_stop_goes_passive(run):
    result = run('u = 1, fault = "stop"', "3 m.u 2", top="until = 9")
    assert on("x", result) == [(0, 0), (0.5, 0.5), (1, 1)]
    assert result.log("m") == "[warning] the pump is dry\ndevsbridge: the unit asked to stop in its step to time 1.5\n"


LIMITS = (r'(name="u"[^>]*>\s*<Real)', r'\1 min="-1" max="1"')


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ("u = 1.5", "1.5 is out of range for the Real `u`: -1.0 to 1.0"),
        ("u = nan", "nan is out of range for the Real `u`"),
        ("count = 2147483648", "out of range for the Integer `count`: -2147483648 to 2147483647"),
        ("count = 0.5", "`count` is of type Integer, and cannot hold 0.5"),
        ("is_on = 1", "`is_on` is of type Boolean, and cannot hold 1"),
        ("pump.gian = 1", "did you mean `pump.gain`?"),
        ("step = 1", "did you mean `_step`?"),
        ("x = 1", "does not let its output variable `x` be set"),
        ('_step = "soon"', "`soon` is not a time"),
        ("_step = 0", "`_step` must be a number above 0"),
        ('_ports = { u = "count" }', "`u` and `count` would both be the port `count`"),
        ('_when = { x = "u" }', "no Boolean variable `u`"),
        ('_when = { u = "is_on" }', "no output `u`"),
    ],
)
def test_bad_params(run, pack, params, message):
    pack(LIMITS)
    assert message in run(params, code=2)


def test_an_input_out_of_range_names_the_link_and_the_type(run, pack):
    pack(LIMITS)
    message = run(top='until = 9\nlinks = ["slow.x -> m.u"]', more=SLOW_SOURCE, code=1)
    assert "on the link `slow.x` (double) -> `m.u` (double" in message
    assert "5.25 is out of range for the Real `u`" in message


@pytest.mark.parametrize(
    ("changes", "rename", "message"),
    [
        ([("<CoSimulation", "<ModelExchange")], str, "is a unit for model exchange only"),
        ([("</fmiModelDescription>", "")], str, f"cannot read the {DESCRIPTION}"),
        ([], lambda name: name.replace("linux64", "linux32"), "it has binaries for linux32"),
        ([], lambda name: name.replace(DESCRIPTION, "other.xml"), f"it has no {DESCRIPTION}"),
        ([], lambda name: name.replace("resources/slave", "../slave"), "outside the unit's folder"),
    ],
)
def test_a_file_that_is_no_usable_unit(run, pack, changes, rename, message):
    pack(*changes, rename=rename)
    assert message in run(code=2)


def test_a_binary_that_does_not_load(run, pack):
    file = pack(rename=lambda name: name.replace("linux64", "linux32"))
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("binaries/linux64/Plant.so", "not a library")
    assert "cannot load the unit" in run(code=2)


def test_a_damaged_or_missing_file(run, pack):
    file = pack()
    whole = file.read_bytes()
    for damaged in (whole[: len(whole) // 2], whole.replace(b"class Plant", b"class Plank"), b""):
        file.write_bytes(damaged)
        assert "`the plant.fmu` is damaged" in run(code=2)
    file.rename(file.with_name("the plants.fmu"))
    assert "did you mean `the plants.fmu`?" in run(code=2)


@pytest.mark.parametrize("rename", [lambda name: name.replace("/", "\\"), lambda name: f"plant/{name}"])
def test_a_unit_that_was_zipped_again_by_hand(run, pack, rename):
    pack(("^", "\ufeff"), ("\n", "\r\n"), rename=rename)
    assert on("x", run("u = 1", top="until = 0.5")) == [(0, 0), (0.5, 0.5)]


def test_a_unit_past_the_size_limit_is_not_unpacked(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(_unpacking, "MOST_BYTES", 1000)
    with pytest.raises(ModelError, match="more than the limit"):
        _unpacking.unpack(pack(), tmp_path / "unit")
    assert not (tmp_path / "unit").exists()


@pytest.mark.skipif(not shutil.which("valgrind"), reason="needs valgrind")
def test_a_unit_touches_no_freed_memory_as_its_process_ends(workspace, pack):
    """Without a checker, that shows only as an abort in one run of many."""
    checker = ["valgrind", "--undef-value-errors=no", "--log-file=memory.log"]
    command = json.dumps([*checker, sys.executable, "-m", "devsbridge_fmi"])
    text = f'until = 1\njoin_timeout = "off"\n[domains.m]\ncommand = {command}\nmodel = "the plant.fmu"'
    result = workspace.run(workspace.write("run.toml", text))
    assert result.code == 0, result.stderr
    report = (workspace.path / "memory.log").read_text()
    assert "ERROR SUMMARY" in report
    assert "finalizePythonInterpreter" not in report
