"""The synchronisation schemes and real time, from the command line."""

import csv
import json

import pytest

import devsbridge

SCHEMES = ["conservative", "lockstep", "risk-free", "optimistic"]


@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_an_engine_without_snapshots_gives_the_same_bytes_and_the_summary_says_so(workspace, root, scheme):
    demo = root / "examples/gpt/experiment.toml"
    expected, result = workspace.run(demo), workspace.run(demo, "--scheme", scheme)
    assert (result.out / "events.csv").read_bytes() == (expected.out / "events.csv").read_bytes()
    fallback = "lockstep" if scheme == "lockstep" else "conservative"
    assert result.summary["schemes"] == {"generator": scheme, "processor": fallback, "transducer": fallback}
    if scheme != "lockstep":
        assert result.summary["without_snapshots"] == ["processor", "transducer"]
        assert "Ran conservatively, for want of snapshots: `processor`, `transducer`." in result.stdout


def test_the_nearest_scheme_wins_and_master_slave_means_lockstep(workspace, chain):
    inner = '[domains.site.domains.inner]\nengine = "python"\nmodel = "models.py:Clock"'
    site = f'[domains.site]\nscheme = "MasterSlave"\n{inner}'
    file = chain('until = 2\nscheme = "risk-free"', extra=f'scheme = "conservative"\n{site}')
    schemes = {"clock": "risk-free", "relay": "conservative", "site.inner": "lockstep"}
    assert workspace.run(file).summary["schemes"] == schemes
    assert workspace.run(file, "--scheme", "optimistic").summary["schemes"] == {**schemes, "clock": "optimistic"}
    mistyped = workspace.run(chain('scheme = "lock-step"'))
    assert (mistyped.code, "did you mean `lockstep`?" in mistyped.stderr) == (2, True)


def test_lockstep_logs_the_phases_of_the_papers(workspace, chain):
    result = workspace.run(chain("until = 1"), "--scheme", "lockstep", "--log-messages")
    with open(result.out / "messages.csv", newline="") as file:
        rows = list(csv.DictReader(file))

    def of(domain):
        return [(row["type"], row["time"], row["value"]) for row in rows if row["domain"] == domain]

    assert of("clock") == [
        ("Init", "0", ""),
        ("Done", "1", ""),
        ("Collect", "1", ""),
        ("Output", "1", "0"),
        ("Done", "1", ""),
        ("Internal", "1", ""),
        ("Done", "2", ""),
    ]
    assert of("relay") == [
        ("Init", "0", ""),
        ("Done", "inf", ""),
        ("External", "1", "0"),
        ("Internal", "1", ""),
        ("Done", "1.5", ""),
    ]


def test_time_warp_really_rolls_back_and_changes_no_count(workspace):
    def phold(scheme):
        return json.loads(workspace.devsbridge("bench", "phold", "--steps", "20", "--scheme", scheme, "--json").stdout)

    conservative, optimistic = phold("conservative"), phold("optimistic")
    assert optimistic["events"] == conservative["events"] > 100
    assert min(optimistic["rollbacks"], optimistic["anti_messages"]) > 0


def test_a_real_time_run_is_repeated_exactly_from_its_recorded_inputs(workspace, chain):
    file = chain("until = 1000")
    run = workspace.start_devsbridge("run", file, "--realtime", "20", "--out", "out")
    settings = workspace.settings("out/client@broker.env")
    with devsbridge.Client(settings["DEVSBRIDGE_BROKER"], settings["DEVSBRIDGE_TOKEN"]) as client:
        session = client.session(settings["DEVSBRIDGE_SESSION"])
        workspace.wait_until(lambda: session.status().time >= 2)
        [(stamp, microstep)] = session.insert(devsbridge.InputEvent("relay.in", "from outside"))
        workspace.wait_until(lambda: session.status().time >= stamp + 2)
        session.stop()
    paced = workspace.finish(run)
    assert (stamp > 2, microstep) == (True, 0)
    assert "from outside" in [row[4] for row in paced.rows]
    assert "Lag behind the clock: median " in paced.stdout
    assert workspace.run(file, "--events", "out/recorded.ev").rows[: len(paced.rows)] == paced.rows


def test_a_run_that_cannot_keep_up_warns_or_fails_as_asked(workspace, chain):
    options = ["--realtime", "1e9", "--max-lag", "1ns"]
    warned, failed = workspace.run(chain(), *options), workspace.run(chain(), *options, "--on-lag", "fail")
    assert (warned.code, "ended later than --max-lag allows" in warned.stderr) == (0, True)
    assert warned.rows == workspace.run(chain()).rows
    assert (failed.code, failed.summary["error"]["kind"]) == (1, "LATE")


@pytest.mark.parametrize(
    ("options", "expected"),
    [(["0"], "it must be above 0"), (["1", "--scheme", "optimistic"], "real time needs the conservative or lockstep")],
)
def test_real_time_refuses_what_it_cannot_do(workspace, chain, options, expected):
    result = workspace.run(chain(), "--realtime", *options)
    assert (result.code, expected in result.stderr, result.out.exists()) == (2, True, False)
