"""Mistakes in the user's files give exit status 2, the place and the nearest name, and leave nothing behind."""

import pytest

PRINTER = '[domains.printer]\nengine = "python"\nmodel = "models.py:Printer"'

CASES = {
    "key": ({"top": "untill = 10"}, "experiment.toml:1: unknown key `untill`; did you mean `until`?"),
    "domain key": ({"extra": "parms = {}"}, "experiment.toml:9: unknown key `parms`; did you mean `params`?"),
    "key below a table": ({"extra": "until = 3"}, ":9: unknown key `until`; move it to the top of the file"),
    "syntax": ({"top": "until = 10\nseed = "}, "experiment.toml:2: "),
    "typographic quotes": ({"top": "until = “10s”"}, "use straight quotes"),
    "type of a key": ({"top": 'seed = "one"'}, ":1: `seed` needs a whole number here, not this string"),
    "negative time": ({"top": "until = -1"}, ":1: `-1` is not a time"),
    "resolution": ({"top": "resolution = 1e-300"}, ":1: 1e-300 cannot be a resolution"),
    "engine": ({"relay": 'engine = "xdev-py"'}, ":7: unknown engine `xdev-py`"),
    "near engine": ({"relay": 'engine = "xdev-py"'}, "did you mean `xdevs-py`?"),
    "engine as a path": ({"relay": 'engine = "../../bin/sh"'}, ":7: unknown engine"),
    "no engine": ({"relay": 'model = "x"'}, ":6: `relay` needs `engine`, `command` or `external = true`"),
    "two engines": ({"extra": "external = true"}, ":9: `relay` has both `engine` and `external`"),
    "command": ({"relay": 'command = ["no-such-program"]'}, ":7: there is no program `no-such-program` on PATH"),
    "model": ({"relay": 'engine = "python"\nmodel = "models.py:Rely"'}, "experiment.toml:8: "),
    "parameter": ({"extra": "params = { dealy = 1 }"}, "did you mean `delay`?"),
    "domain": ({"top": 'links = ["clok.tick -> relay.in"]'}, ":1: there is no domain `clok`; did you mean `clock`?"),
    "port": (
        {"top": 'links = [\n"clock.tick -> relay.in",\n"clock.tik -> relay.in"]'},
        "experiment.toml:3: `clock` has no output port `tik`; did you mean `tick`?",
    ),
    "direction": ({"top": 'links = ["relay.in -> clock.tick"]'}, ":1: `relay.in` is an input"),
    "types": (
        {"top": 'links = ["clock.tick -> printer.text"]', "extra": PRINTER},
        ":1: `clock.tick` sends int but `printer.text` takes string",
    ),
    "self link": ({"top": 'links = ["relay.out -> relay.in"]'}, ":1: `relay` cannot be linked to itself"),
    "arrow": ({"top": 'links = ["clock.tick => relay.in"]'}, ':1: a link is written "domain.port -> domain.port"'),
    "link twice": ({"top": 'links = ["clock.tick -> relay.in", "clock.tick->relay.in"]'}, "given twice"),
    "name": ({"extra": '[domains."../x"]\nexternal = true'}, ':9: "../x" cannot name a component'),
    "endless wait": ({"top": "reconnect_timeout = inf"}, ":1: `reconnect_timeout` needs a limit"),
    "restarts": ({"extra": "restarts = -1"}, ":9: -1 is out of range for `restarts`"),
    "files": ({"top": 'files = "models.py"'}, ":1: `files` needs a list"),
    "event file": ({"top": 'events = "none.ev"'}, "experiment.toml:1: cannot read "),
}


@pytest.mark.parametrize(("change", "expected"), CASES.values(), ids=CASES)
def test_run_and_check_refuse(workspace, chain, change, expected):
    file = chain(**change)
    for result in (workspace.run(file, "--until", "5"), workspace.devsbridge("check", file)):
        assert result.code == 2
        assert expected in result.stderr
        assert not result.out.exists()


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("2 relay.inn 5", "in.ev:2: there is no input `relay.inn`; did you mean `relay.in`?"),
        ("2 printer.text 5", "in.ev:2: on the input `printer.text`: the int value 5 cannot be taken as string"),
        ("inf relay.in 5", "in.ev:2: an event's time is inf"),
    ],
)
def test_a_faulty_event_is_refused_with_its_line(workspace, chain, line, expected):
    workspace.write("in.ev", f"1 relay.in 4\n{line}\n")
    result = workspace.run(chain(extra=PRINTER), "--events", "in.ev")
    assert result.code == 2
    assert expected in result.stderr


@pytest.mark.parametrize("content", [b"", b"\x89PNG\r\n\x1a\n\0\0\0", b"a = " + b"[" * 100_000, b"\xff\xfe\0\xd8"])
def test_what_is_not_an_experiment_is_refused(workspace, content):
    (workspace.path / "odd.toml").write_bytes(content)
    result = workspace.run("odd.toml")
    assert result.code == 2
    assert result.stderr.startswith("error: odd.toml:")


def test_a_file_without_end_is_refused(workspace):
    result = workspace.run("/dev/zero")
    assert (result.code, result.stderr) == (2, "error: /dev/zero is over the limit of 64 MiB\n")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_files_give_the_same_result_however_they_were_saved(workspace, chain, encoding, line_end):
    files = [chain('until = 2 # café\nevents = "in.ev"'), workspace.write("in.ev", '0.25 relay.in "é"\n').name]
    for path in (workspace.path / name for name in files):
        path.write_bytes(path.read_text(encoding="utf-8").replace("\n", line_end).encode(encoding))
    result = workspace.run(files[0])
    assert [row for row in result.rows if row[2] == "relay"] == [
        (0.75, 0, "relay", "out", "é"),
        (1.5, 0, "relay", "out", 0),
    ]
    assert ("read as Windows-1252" in result.stderr) == (encoding == "cp1252")


def test_check_passes_a_good_experiment_without_its_external_domain(workspace, chain):
    result = workspace.devsbridge("check", chain(relay="external = true\nparams = { a = 1 }"))
    assert result.code == 0
    assert result.stdout.startswith("experiment.toml is fine: 2 domains and 1 link.\n`relay` is external")
