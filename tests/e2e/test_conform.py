"""`devsbridge conform` passes the sound adapters, and catches broken ones."""

import json
import re
import signal
import sys
from pathlib import Path

import pytest

BROKEN_ADAPTER = Path(__file__).with_name("broken_adapter.py")


def conform(workspace, *arguments):
    """The exit status, and each rule's part of the report by name."""
    result = workspace.devsbridge("conform", "--json", *arguments)
    report = json.loads(result.stdout)
    assert report["conforms"] == (result.code == 0)
    return result.code, {rule["name"]: rule for rule in report["rules"]}


def exceptions(workspace, *arguments):
    """The rules of a conforming adapter that it did not simply pass, by verdict."""
    code, rules = conform(workspace, *arguments)
    assert code == 0, [rule for rule in rules.values() if rule["verdict"] == "broken"]
    verdicts = {rule["verdict"] for rule in rules.values()} - {"passed"}
    return {verdict: " ".join(name for name in rules if rules[name]["verdict"] == verdict) for verdict in verdicts}


def test_the_python_sdk_conforms(workspace):
    assert exceptions(workspace, "--all-vectors", "python") == {"unclaimed": "tick"}


def test_the_rust_sdk_conforms(workspace, binary):
    assert exceptions(workspace, "--all-vectors", "--", binary.parent / "examples/conformance") == {"unclaimed": "tick"}


def test_the_sdks_conform_without_shared_memory_too(workspace, binary):
    workspace.env["DEVSBRIDGE_SHARED_MEMORY"] = "off"
    assert exceptions(workspace, "python") == {"unclaimed": "tick"}
    assert exceptions(workspace, "--", binary.parent / "examples/conformance") == {"unclaimed": "tick"}


def test_xdevs_for_python_conforms(workspace):
    assert exceptions(workspace, "xdevs-py") == {"unclaimed": "preview tick lookahead json", "limited": "undefined"}


def test_xdevs_for_rust_conforms(workspace):
    assert exceptions(workspace, "--all-vectors", "xdevs-rs") == {
        "unclaimed": "preview tick restart rollback rollback-error lookahead bytes json any",
        "limited": "undefined",
    }


def test_cdpp_conforms(workspace):
    assert exceptions(workspace, "--all-vectors", "cdpp") == {
        "unclaimed": "confluent tick whole-bags lookahead bool int string bytes json any large-values decoding",
        "limited": "double time-vectors microsteps",
    }


def test_the_adapter_of_the_guide_conforms(workspace, root):
    assert exceptions(workspace, "--", root / "examples/adapter/sched_adapter.py") == {
        "unclaimed": "confluent preview tick restart rollback rollback-error whole-bags lookahead decoding"
    }


def test_the_guide_shows_the_example_and_it_runs(workspace, root):
    guide, folder = (root / "docs/adapters.md").read_text(), root / "examples/adapter"
    shown = re.findall(r"^```\w+\n(.*?)^```", guide, re.DOTALL | re.MULTILINE)
    assert shown == [(folder / name).read_text() for name in ("sched_adapter.py", "till.py", "experiment.toml")]
    rows = workspace.run(folder / "experiment.toml").rows
    assert [(time, value) for time, _, model, _, value in rows if model == "till"] == [(3, 0), (6, 1), (9, 2)]


# The rule, the fault, and a part of what the report says.
BREACHES = [
    ("initialisation", "starts_late", "wrong next event"),
    ("initialisation", "renames_its_ports", "lacks an output"),
    ("initialisation", "has_the_wrong_token", "authorization"),
    ("initialisation", "refuses_every_model", "unsupported: not today"),
    ("horizon", "transitions_at_the_horizon", "not before its horizon"),
    ("horizon", "stops_short", "without taking a step"),
    ("horizon", "forgets_output_sent", "`output_sent`"),
    ("exclusive", "ignores_exclusive", "`exclusive` grant"),
    ("endless-grant", "waits_for_the_horizon", "its answer to a grant up to time inf"),
    ("end", "fails_at_done", "status 3"),
    ("elapsed", "loses_elapsed_time", "elapsed=3.0 at 4.5"),
    ("tie", "takes_a_tie_as_external", "elapsed=1.0 at 5"),
    ("confluent", "splits_a_tie", "confluent=false at 5"),
    ("feedback", "ignores_feedback", "shrunk"),
    ("held-inputs", "drops_held_inputs", "not used its input at time 7"),
    ("held-inputs", "hides_held_inputs", "`first_held`"),
    ("preview", "repeats_a_preview", "too early"),
    ("preview", "previews_falsely", "elapsed=4.0 at 4"),
    ("tick", "declares_a_tick_it_has_not", "elapsed=3.2500000000000004"),
    ("restart", "restores_nothing", "not the model's"),
    ("resume", "miscounts_on_resuming", "wrong `resume`"),
    ("rollback", "ignores_rollback", "not the model's"),
    ("rollback", "speculates_without_steps", "past its horizon"),
    ("rollback-error", "keeps_its_error", "after a rollback to before its error"),
    ("bag-order", "reverses_a_bag", "a=10 at 1.5, a=30"),
    ("bag-merge", "ignores_sources", "a=5 at 4.5, a=3"),
    ("whole-bags", "delivers_one_by_one", "size=1"),
    ("delay", "merges_close_inputs", "double=101.5 at 1,"),
    ("lookahead", "overstates_its_lookahead", "more lookahead"),
    ("double", "uses_single_precision", "0.10000000149011612"),
    ("double", "loses_the_sign_of_zero", "with -0.0"),
    ("bool", "drops_false", "bool=null"),
    ("int", "holds_ints_as_doubles", "int=9007199254740992"),
    ("string", "ends_strings_at_nul", 'string="before" at'),
    ("bytes", "takes_bytes_for_text", "not the model's"),
    ("json", "rounds_json_numbers", "[9007199254740992"),
    ("any", "makes_whole_doubles_ints", "any=1 at"),
    ("undefined", "takes_undefined_for_zero", "any=0 at"),
    ("large-values", "truncates_large_values", "on `string`"),
    ("decoding", "names_no_input", "`undecodable_input`"),
    ("time-vectors", "ignores_the_resolution", "not on the grid"),
    ("zero-delay", "makes_zero_a_small_delay", "at 1e-9"),
    ("microsteps", "has_no_microsteps", "too early"),
    ("model-error", "gives_an_error_no_tag", "wrong tag"),
    ("model-error", "swallows_errors", "no error"),
    ("unknown-model", "blames_no_field", "`invalid_field`"),
    ("unknown-parameter", "ignores_unknown_parameters", "accepted the parameter `colour`"),
    ("end-before-setup", "crashes_at_end", "signal 9"),
    ("end-before-start", "fails_at_done", "status 3"),
    ("end-while-busy", "stays_after_end", "exit after End"),
]
# These are caught by the time limit, which must still let a busy machine start Python.
HANGS = {"waits_for_the_horizon", "stays_after_end"}


@pytest.mark.parametrize(("rule", "fault", "words"), BREACHES, ids=[f"{rule}-{fault}" for rule, fault, _ in BREACHES])
def test_a_broken_adapter_is_caught(workspace, rule, fault, words):
    options = ("--rule", rule, "--timeout", 5 if fault in HANGS else 60)
    code, rules = conform(workspace, *options, "--", sys.executable, BROKEN_ADAPTER, fault)
    assert (code, list(rules), rules[rule]["verdict"]) == (1, [rule], "broken")
    assert words in f"{rules[rule]['notes'][0]} {rules[rule]['got']}"


def test_every_rule_has_a_broken_adapter_and_a_row_in_the_docs(workspace, root):
    rules = json.loads(workspace.devsbridge("conform", "--list", "--json").stdout)["rules"]
    assert {rule["name"] for rule in rules} == {rule for rule, _, _ in BREACHES}
    page = (root / "docs/conformance.md").read_text()
    for rule in rules:
        assert f"| `{rule['name']}` | {rule['about']} |" in page


def test_a_fault_breaks_its_own_rule_and_the_next_starts_afresh(workspace):
    command = ("--", sys.executable, BROKEN_ADAPTER, "ends_strings_at_nul")
    _, rules = conform(workspace, "--rule", "int,string", "--rule", "bytes", *command)
    assert [rule["verdict"] for rule in rules.values()] == ["passed", "broken", "passed"]


def test_a_model_that_may_be_refused_is_reported_with_the_reason(workspace):
    command = ("--", sys.executable, BROKEN_ADAPTER, "refuses_every_model")
    code, rules = conform(workspace, "--rule", "bag-order,bag-merge,zero-delay", *command)
    assert code == 0
    assert [(rule["verdict"], rule["notes"]) for rule in rules.values()] == [("unsupported", ["not today"])] * 3


def test_the_text_report_shows_expected_got_and_last_lines(workspace):
    result = workspace.devsbridge("conform", "--rule", "bool", "--", sys.executable, BROKEN_ADAPTER, "drops_false")
    assert re.search(r"BROKEN +bool .*\n.*\n +expected: bool=false at 3.5\n +got: +bool=null at 3.5\n", result.stdout)
    assert (result.code, "--rule bool" in result.stderr) == (1, True)
    result = workspace.devsbridge("conform", "--rule", "tie", "--", sys.executable, BROKEN_ADAPTER, "dies_at_a_grant")
    assert "exited with status 7" in result.stdout
    assert "| my last words" in result.stdout


def test_python_hears_an_end_that_closes_the_stream_before_its_report(workspace):
    conform(workspace, "--rule", "end-while-busy", "--", "sh", "-c", "devsbridge-python 2> log")
    assert "the session ended as ABORTED" in (workspace.path / "log").read_text()


def test_cdpp_refuses_a_number_that_it_would_change(workspace):
    _, rules = conform(workspace, "cdpp", "--rule", "double")
    refused = [re.search(r'"(-?Infinity|NaN)".*only finite numbers', note)[1] for note in rules["double"]["notes"]]
    assert refused == ["Infinity", "-Infinity", "NaN"]


def test_a_program_that_never_dials_costs_one_time_limit(workspace):
    code, rules = conform(workspace, "--jobs", 1, "--timeout", 0.2, "--", "sleep", 600)
    first, *others = rules.values()
    assert (code, first["verdict"], {rule["verdict"] for rule in others}) == (1, "broken", {"skipped"})
    assert "call Join" in first["notes"][0]


def test_an_interrupt_leaves_no_process(workspace):
    process = workspace.start_devsbridge(
        "conform", "--jobs", 1, "--", "sh", "-c", "sleep 600 & echo $$ $! > pids; wait"
    )
    pids = workspace.path / "pids"
    workspace.wait_until(lambda: pids.exists() and pids.read_text().endswith("\n"))
    process.send_signal(signal.SIGINT)
    assert workspace.finish(process).code == 130
    workspace.wait_until(lambda: not workspace.any_running(pids.read_text().split()))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["simpy"], "pip install ./sdk/python ./adapters/simpy"),
        (["dsol"], "`make java`, then put .tools/bin on PATH"),
        (["adevs"], "`make adevs`"),
        (["xdevs-pi"], "did you mean `xdevs-py`?"),
        (["cdpp", "--rule", "horizn"], "did you mean `horizon`?"),
        (["--", "./absent"], "not a program that can be run"),
        (["cdpp", "--", "./absent"], "cannot be used with"),
        ([], "required"),
    ],
)
def test_bad_input(workspace, arguments, words):
    result = workspace.devsbridge("conform", *arguments, env={"PATH": str(workspace.path)})
    assert (result.code, result.stdout) == (2, "")
    assert words in result.stderr


@pytest.mark.parametrize(
    "receiver", ["python", "xdevs-py", "pypdevs", "simpy", "xdevs-rs", "rust", "java", "dsol", "cpp", "adevs"]
)
def test_an_undecodable_value_names_the_link_and_both_types(workspace, binary, receiver):
    programs = {"rust": binary.parent / "examples/conformance", "cpp": "conformance-cpp"}
    workspace.write(
        "sender.py",
        """
        import dataclasses, math
        from devsbridge import Atomic

        @dataclasses.dataclass
        class Job:
            id: int

        class Sender(Atomic):
            outputs, sigma = {"job": Job}, 1.0
            def time_advance(self): return self.sigma
            def output(self): yield "job", Job(7)
            def internal(self): self.sigma = math.inf
        """,
    )
    experiment = f"""
        links = ["source.job -> sink.point"]
        [domains.source]
        engine = "python"
        model = "sender.py:Sender"
        [domains.sink]
        {f'command = ["{programs[receiver]}"]' if receiver in programs else f'engine = "{receiver}"'}
        model = "conformance:echo"
        params = {{ delay = 1 }}
        """
    result = workspace.run(workspace.write("experiment.toml", experiment))
    assert result.code == 1
    assert re.search(r"the link `source.job` \(.*Job.*\) -> `sink.point` .*Point", result.stderr), result.stderr
