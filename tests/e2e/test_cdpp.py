"""CD++ models from the command line: the examples, splitting, CD++'s own files, other engines and bad input."""

import re
import shutil

import pytest

DROPPER = ("--bind", "Dropper=xdevs-py:dropper.py:Dropper")
FIRE = ("fire.ma",)
PILE = ("pile.ma", *DROPPER)
QUEUE = ("queue.ma", "--events", "stop.ev", "--until", "1m")

# Its cells and its generator both draw random numbers.
RAIN = """
    [top]
    components : rain@Generator soil
    link : out@rain in@soil
    [rain]
    distribution : exponential
    mean : 0.5
    [soil]
    type : cell
    dim : (4,5)
    delay : transport
    defaultDelayTime : 10
    border : wrapped
    neighbors : soil(-1,0) soil(0,0) soil(0,1)
    initialValue : 0
    localTransition : seep
    in : in
    link : in in@soil(2,2)
    [seep]
    rule : { (-1,0) / 2 + (0,1) / 4 + normal(0, 1) } { 100 * (1 + randInt(1)) } { random < 0.7 and (0,0) < 9 }
    rule : {(0,0)} 0 { t }
"""

# One cell that takes each input 100 ms later.
ECHO = """
    [top]
    components : s
    in : in
    out : out
    link : in in@s
    link : out@s out
    [s]
    type : cell
    dim : (1,1)
    delay : transport
    defaultDelayTime : 100
    border : nowrapped
    neighbors : s(0,0)
    initialValue : 0
    localTransition : keep
    in : in
    out : out
    link : in in@s(0,0)
    link : out@s(0,0) out
    [keep]
    rule : {(0,0)} 0 { t }
"""


@pytest.fixture(autouse=True)
def _examples(workspace, root):
    for example in ("fire", "sandpile", "queue"):
        shutil.copytree(root / "examples" / example, workspace.path, dirs_exist_ok=True)


def succeed(workspace, *arguments):
    result = workspace.run(*arguments)
    assert (result.code, result.stderr) == (0, "")
    return result


def edit(workspace, name, old, new):
    text = (workspace.path / name).read_text()
    assert text.count(old) == 1
    (workspace.path / name).write_text(text.replace(old, new))


def outputs(result, model, port):
    return [(time, value) for time, _, *source, value in result.rows if source == [model, port]]


def picture(result, space, height, width):
    """The last value of each cell, as a string of digits for each row."""
    last = {model: value for _, _, model, _, value in result.rows}
    return ["".join(f"{last[f'{space}({row},{column})']:.0f}" for column in range(width)) for row in range(height)]


def files(result):
    return {path.name: path.read_bytes() for path in result.out.iterdir() if path.suffix in (".csv", ".out", ".log")}


def domains(result):
    return sorted(path.stem for path in (result.out / "logs").iterdir())


def write_grid(workspace, *shares):
    partitions = "".join(f'<PARTITION machine="{rank}">{share}</PARTITION>\n' for rank, share in enumerate(shares))
    return workspace.write("split.xml", f"<Grid><MODEL_PARTITIONS>\n{partitions}</MODEL_PARTITIONS></Grid>\n").name


def test_the_fire_goes_round_the_lake(workspace):
    result = succeed(workspace, *FIRE, "--trace")
    # 13 cells with the wind, and 2 across it on each side of the lake; then 5 minutes of burning.
    assert outputs(result, "top", "village") == [(0, 0), (21 * 60, 1), (26 * 60, 2)]
    ash = "2" * 16
    lake = ["2222222232222222", "2222222233222222", "2222222232222222"]
    assert picture(result, "forest", 12, 16) == [*[ash] * 4, *lake, *[ash] * 5]


def test_the_sand_pile_with_a_binding_on_the_command_line(workspace):
    result = succeed(workspace, *PILE, "--trace")
    assert outputs(result, "hand", "grains") == [(second, 1) for second in range(1, 21)]
    heap = ["0000000", "0001000", "0022200", "0120210", "0022200", "0001000", "0000000"]
    assert picture(result, "pile", 7, 7) == heap
    assert result.log("hand") == "0 grains are left\n"


def test_the_sand_pile_as_an_experiment(workspace):
    result = succeed(workspace, "experiment.toml", "--trace")
    assert domains(result) == ["table.hand", "table.partition-0", "table.partition-1"]
    assert outputs(result, "table", "centre")[:6] == [(0, 0), (0.51, 1), (1.01, 2), (1.51, 3), (2.01, 4), (2.02, 0)]
    heap = ["0000000", "0013100", "0123210", "0330330", "0123210", "0013100", "0000000"]
    assert picture(result, "table.pile", 7, 7) == heap


def test_the_queue_on_two_machines(workspace):
    result = succeed(workspace, *QUEUE, "--grid", "grid.xml")
    assert domains(result) == ["partition-0", "partition-1"]
    assert outputs(result, "top", "finished") == [(3.5 * job, job) for job in range(1, 11)]
    assert outputs(result, "top", "throughput") == [(30, 16), (60, 10)]


@pytest.mark.parametrize(
    ("model", "shares"),
    [
        (FIRE, ["<ZONE>forest(0,9)..(11,15)</ZONE>", "<ZONE>forest(0,0)..(11,8)</ZONE>"]),
        (PILE, ["<ZONE>pile(0,0)..(6,2)</ZONE>", "<ZONE>pile(0,3)..(6,6)</ZONE>"]),
        (QUEUE, ["<MODEL>server</MODEL>", "<MODEL>meter</MODEL><MODEL>jobs</MODEL>"]),
        (("rain.ma", "--until", "3", "--seed", "7"), ["<MODEL>soil</MODEL>", "<MODEL>rain</MODEL>"]),
    ],
    ids=["fire", "pile", "queue", "random"],
)
def test_every_split_gives_the_same_bytes(workspace, model, shares):
    workspace.write("rain.ma", RAIN)
    whole = files(succeed(workspace, *model, "--trace"))
    assert len(whole) == 3
    assert whole["events.csv"].count(b"\n") > 40
    for split, count in [(("--partitions", 2), 2), (("--partitions", 4), 4), (("--grid", "split.xml"), 2)]:
        write_grid(workspace, *shares)
        result = succeed(workspace, *model, "--trace", *split)
        assert sum(name.startswith("partition-") for name in domains(result)) == count
        assert files(result) == whole


def test_another_seed_gives_other_numbers(workspace):
    workspace.write("rain.ma", RAIN)
    first, second = (succeed(workspace, "rain.ma", "--until", 3, "--trace", "--seed", seed) for seed in (1, 2))
    for model in ("rain", "soil(0,0)"):
        assert outputs(first, model, "out") != outputs(second, model, "out")


def test_events_come_in_any_order_and_leave_in_the_out_file(workspace):
    workspace.write("echo.ma", ECHO)
    workspace.write("in.ev", "00:00:02:000 IN ?\n0:0:0:1500 in 1.5e1\n% a tuple\n00:01:00:000 in [.5,?]")
    result = succeed(workspace, "echo.ma", "--events", "in.ev")
    assert outputs(result, "top", "out") == [(0, 0), (1.6, 15), (2.1, None), (60.1, [0.5, None])]
    assert sorted(files(result)) == ["echo.out", "events.csv"]
    assert (result.out / "echo.out").read_text().splitlines() == [
        "00:00:00:000:0 out      0.00000",
        "00:00:01:600:0 out     15.00000",
        "00:00:02:100:0 out            ?",
        "00:01:00:100:0 out [0.50000, ?]",
    ]


def test_the_log_has_the_lines_that_viewers_read(workspace):
    workspace.write("echo.ma", ECHO)
    workspace.write("in.ev", "00:00:01:000 in 2\n00:00:09:000 in 3\n")
    result = succeed(workspace, "echo.ma", "--events", "in.ev", "--until", "00:00:01:100", "--trace")
    assert (result.out / "echo.log").read_text().splitlines() == [
        "0 / L / Y / 00:00:00:000:0 / s(0,0)(03) / out /      0.00000 / s(02)",
        "0 / L / X / 00:00:00:000:0 / s(02) / neighborchange /      0.00000 / s(0,0)(03)",
        "0 / L / Y / 00:00:00:000:0 / top(01) / out /      0.00000 / Root(00)",
        "0 / L / X / 00:00:01:000:0 / Root(00) / in /      2.00000 / top(01)",
        "0 / L / X / 00:00:01:000:0 / s(02) / in /      2.00000 / s(0,0)(03)",
        "0 / L / Y / 00:00:01:100:0 / s(0,0)(03) / out /      2.00000 / s(02)",
        "0 / L / X / 00:00:01:100:0 / s(02) / neighborchange /      2.00000 / s(0,0)(03)",
        "0 / L / Y / 00:00:01:100:0 / top(01) / out /      2.00000 / Root(00)",
    ]


def test_check_prints_the_rules_with_their_macros_expanded(workspace):
    result = workspace.devsbridge("check", "fire.ma", "--rules")
    assert result.code == 0
    assert result.stdout.splitlines()[:6] == [
        "[spread]",
        "rule : 1 60000 { (0,0) = 0 and (0,-1) = 1 }",
        "rule : 1 120000 { (0,0) = 0 and ((-1,0) = 1 or (1,0) = 1) }",
        "rule : 1 240000 { (0,0) = 0 and (0,1) = 1 }",
        "rule : 2 300000 { (0,0) = 1 }",
        "rule : { (0,0) } 0 { t }",
    ]


def test_models_are_domains_beside_an_xdevs_model(workspace):
    workspace.write("echo.ma", ECHO)
    workspace.write(
        "mixed.toml",
        """
        until = 9
        links = ["hand.grains -> shop.stop", "shop.finished -> echo.in"]
        [domains]
        hand = { engine = "xdevs-py", model = "dropper.py:Dropper", params = { grains = 1, period = 3 } }
        shop = { engine = "cdpp", model = "queue.ma", grid = "grid.xml" }
        echo = { engine = "cdpp", model = "echo.ma", params = { quantum = 2 } }
        """,
    )
    result = succeed(workspace, "mixed.toml")
    assert domains(result) == ["echo.partition-0", "hand", "shop.partition-0", "shop.partition-1"]
    assert outputs(result, "shop", "finished") == [(3.5, 1), (7, 2)]
    # 1 is in the same quantum as 0.
    assert outputs(result, "echo", "out") == [(0, 0), (7.1, 2)]
    assert outputs(succeed(workspace, "mixed.toml", "--quantum", 0), "echo", "out") == [(0, 0), (3.6, 1), (7.1, 2)]


def test_the_experiment_in_the_manual(workspace, root):
    (workspace.path / "examples").symlink_to(root / "examples")
    (text,) = re.findall(r"```toml\n(.*?)```", (root / "docs/cdpp.md").read_text(), re.DOTALL)
    result = succeed(workspace, workspace.write("shown.toml", text))
    assert outputs(result, "shop", "throughput") == [(30, 16), (60, 10)]


def test_a_bound_component_answers_and_its_name_wins_over_its_type(workspace):
    workspace.write(
        "worker.py",
        """
        from xdevs.models import Atomic, Port

        class Worker(Atomic):
            def __init__(self):
                super().__init__("worker")
                self.jobs, self.done = Port(float, "in"), Port(float, "out")
                self.add_in_port(self.jobs)
                self.add_out_port(self.done)
            def initialize(self): self.passivate()
            def deltext(self, e):
                self.job = self.jobs.get()
                self.hold_in("busy", 3)
            def lambdaf(self): self.done.add(self.job)
            def deltint(self): self.passivate()
            def exit(self): pass
        """,
    )
    built_in = files(succeed(workspace, *QUEUE, "--trace"))
    edit(workspace, "queue.ma", "processor@CPU", "processor@Worker")
    bindings = ("--bind", "Worker=xdevs-py:none.py:Worker", "--bind", "processor=xdevs-py:worker.py:Worker")
    result = succeed(workspace, *QUEUE, "--trace", "--partitions", 2, *bindings)
    assert domains(result) == ["partition-0", "partition-1", "processor"]
    assert files(result)["queue.out"] == built_in["queue.out"]


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("latin-1", "\r\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r")]
)
def test_files_work_however_they_were_saved_and_named(workspace, encoding, line_end):
    commands = [(*FIRE, "--trace"), (*QUEUE, "--grid", "grid.xml")]
    expected = [succeed(workspace, *command).rows for command in commands]
    edit(workspace, "fire.ma", "% A forest", "% Señal: a forest")
    for name in ("fire.ma", "fire.inc", "fire.val", "queue.ma", "stop.ev", "grid.xml"):
        text = (workspace.path / name).read_text()
        (workspace.path / name).unlink()
        (workspace.path / name.upper()).write_bytes(text.replace("\n", line_end).encode(encoding))
    assert [succeed(workspace, *command).rows for command in commands] == expected


GRID = (*QUEUE, "--grid", "grid.xml")
BAD_INPUT = {
    "syntax": (FIRE, "fire.ma", "{ (0,0) = 1 }", "{ (0,0) = }", "fire.ma:36: expected a value, found `}`"),
    "syntax in a macro": (
        FIRE,
        "fire.inc",
        "(0,0) = 0",
        "(0,0) = * 0",
        "fire.inc:4: expected a value, found `*` (in a macro used at fire.ma:33)",
    ),
    "macro": (FIRE, "fire.inc", "(trees)", "(tree)", "fire.ma:33: no included file defines the macro `trees`"),
    "macro file": (FIRE, "fire.ma", "fire.inc", "gone.inc", "fire.ma:7: cannot read gone.inc: there is no such file"),
    "data file": (FIRE, "fire.ma", "fire.val", "gone.val", "fire.ma:25: cannot read gone.val: there is no such file"),
    "value": (FIRE, "fire.val", "(5,2) = 1", "(5,2) = hot", "fire.val:2: expected a number or `?`, found `hot`"),
    "cells": (FIRE, "fire.ma", "(12,16)", "(99999,99999)", "fire.ma:16: the model has more than 50000000 cells"),
    "nesting": (FIRE, "fire.ma", "{ t }", "{" + "(" * 9999, "fire.ma:37: this rule nests more than 200 deep"),
    "expansion": (FIRE, "fire.inc", "(0,0) = 0", "#macro(trees)", "fire.inc:4: macros nest more than 32 deep"),
    "event port": (QUEUE, "stop.ev", "stop", "stpo", "stop.ev:1: there is no input `stpo`; did you mean `stop`?"),
    "event time": (QUEUE, "stop.ev", ":000", "", "stop.ev:1: `00:00:19` is not a time"),
    "missed model": (GRID, "grid.xml", "<MODEL>meter</MODEL>", "", "grid.xml:8: no partition holds meter"),
    "repeated model": (GRID, "grid.xml", ">meter<", ">buffer<", "grid.xml:14: buffer is already placed"),
    "bound port": (PILE, "pile.ma", "grains@", "grain@", "pile.ma:12: `hand` has no output port `grain`"),
    "bound port in an experiment": (("experiment.toml",), "pile.ma", "grains@", "grain@", "pile.ma:12: `hand` has"),
    "bound parameter": (("experiment.toml",), "experiment.toml", "grains =", "grain =", "experiment.toml:17: "),
    "partitions": (("experiment.toml",), "experiment.toml", "ions = 2", "ions = 0", "experiment.toml:11: "),
}


def assert_refused(result, message):
    assert result.code == 2
    assert result.stderr.startswith(f"error: {message}"), result.stderr
    assert not result.out.exists()


@pytest.mark.parametrize(("command", "name", "old", "new", "message"), BAD_INPUT.values(), ids=BAD_INPUT)
def test_bad_input_is_refused_with_its_file_and_line(workspace, command, name, old, new, message):
    edit(workspace, name, old, new)
    assert_refused(workspace.run(*command), message)


@pytest.mark.parametrize("command", [("gone.ma",), (*FIRE, "--events", "gone.ev"), (*FIRE, "--grid", "gone.xml")])
def test_a_missing_file_is_named(workspace, command):
    assert_refused(workspace.run(*command), f"cannot read {command[-1]}: ")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (7, "split.xml:1: no partition holds forest(6,0) and 15 more"),
        (5, "split.xml:3: forest(5,0) is already placed, by `forest(0,0)..(5,15)` at split.xml:2"),
    ],
)
def test_a_grid_that_misses_or_repeats_a_cell_is_refused(workspace, row, message):
    grid = write_grid(workspace, "<ZONE>forest(0,0)..(5,15)</ZONE>", f"<ZONE>forest({row},0)..(11,15)</ZONE>")
    assert_refused(workspace.run(*FIRE, "--grid", grid), message)


def test_an_unbound_type_says_how_to_bind_it(workspace):
    result = workspace.run("pile.ma")
    assert_refused(result, "pile.ma:10: `hand` has the type `Dropper`")
    assert "`--bind Dropper=ENGINE:MODEL`" in result.stderr
    assert "`[domains.NAME.bind.Dropper]`" in result.stderr


@pytest.mark.parametrize("partitions", [1, 3])
def test_a_cell_with_no_true_rule_fails_the_run_with_its_name_and_the_time(workspace, partitions):
    edit(workspace, "fire.ma", "{ t }", "{ (0,0) != 2 }")
    result = workspace.run(*FIRE, "--partitions", partitions)
    assert result.code == 1
    assert "fire.ma:31: forest(5,2) at 00:05:00:000: no rule of `[spread]` is true" in result.stderr
    assert (result.out / "fire.out").read_text() == "00:00:00:000:0 village      0.00000\n"


def test_an_endless_zero_delay_loop_fails_the_run(workspace):
    workspace.write("echo.ma", ECHO.replace("{(0,0)} 0", "{1 - (0,0)} 0"))
    result = workspace.run("echo.ma")
    assert result.code == 1
    assert "time does not advance" in result.stderr


def test_what_cdpp_passes_over_in_silence_gives_one_warning(workspace):
    workspace.write("fire.val", "(5,2) = 1,0\n(5,8) = 3")
    workspace.write("empty.ev", "")
    result = workspace.run(*FIRE, "--partitions", 2, "--events", "empty.ev")
    assert result.code == 0
    assert result.stderr.splitlines() == [
        "warning: fire.val:1: `1,0` is read as 1, as CD++ reads it",
        "warning: fire.val:2: as in CD++, this last line is ignored because no newline ends it",
        "warning: empty.ev holds no events",
    ]
    # With no lake, the fire comes straight down the wind.
    assert outputs(result, "top", "village")[1] == (13 * 60, 1)
