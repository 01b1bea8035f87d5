"""Nested brokers: a whole session as one domain of another."""

import json
import random

import pytest

SITE = 'engine = "broker"\nmodel = "site.toml"'


def mixers(rng, table, names):
    model = 'engine = "python"\nmodel = "models.py:Mixer"'
    return "".join(f"[{table}.{name}]\n{model}\nparams = {{ state = {rng.getrandbits(30)} }}\n" for name in names)


def write_world(workspace, seed, site=SITE):
    """A site between two other domains, once as flat.toml and once as nested.toml with site.toml."""
    rng = random.Random(seed)
    pairs = [(a, b) for a in "xyz" for b in "xyz" if a != b]
    inner = [
        "in -> x.in",
        "in -> y.in",
        "z.out -> out",
        "x.out -> out",
        *(f"{a}.out -> {b}.in" for a, b in rng.sample(pairs, 3)),
    ]
    head = f'inputs = ["in"]\noutputs = ["out"]\nlinks = {json.dumps(inner)}\n'
    outer = ["first.out -> site.in", "site.out -> last.in", "first.out -> last.in"]
    # Every third world has no way back into the site.
    outer += ["last.out -> site.in", "site.out -> first.in"] if seed % 3 else []
    events = workspace.write("in.ev", "".join(f"{time} first.in {time}\n" for time in range(0, 40, 2))).name
    top = f'until = 40\nevents = "{events}"\nlinks = {json.dumps(outer)}\n{mixers(rng, "domains", ["first"])}'
    last = mixers(rng, "domains", ["last"])
    workspace.write("site.toml", head + mixers(random.Random(seed), "domains", "xyz"))
    workspace.write(
        "flat.toml", f"{top}[domains.site]\n{head}{mixers(random.Random(seed), 'domains.site.domains', 'xyz')}{last}"
    )
    workspace.write("nested.toml", f"{top}[domains.site]\n{site}\n{last}")


@pytest.mark.usefixtures("chain")
@pytest.mark.parametrize("seed", range(6))
def test_the_results_are_the_bytes_of_the_flat_run(workspace, seed):
    write_world(workspace, seed)
    scheme = ["conservative", "optimistic", "lockstep"][seed // 2]
    site = workspace.path / "site.toml"
    site.write_text(f'scheme = "{scheme}"\n{site.read_text()}')
    flat, nested = workspace.run("flat.toml"), workspace.run("nested.toml", "--scheme", scheme)
    assert nested.code == 0, nested.stderr
    assert len(flat.rows) > 50
    assert (nested.out / "events.csv").read_bytes() == (flat.out / "events.csv").read_bytes()


@pytest.mark.usefixtures("chain")
def test_a_worker_runs_a_site(workspace, broker):
    write_world(workspace, 1)
    broker.start_worker(engine="python,broker")
    flat, nested = workspace.run("flat.toml"), broker.run("nested.toml")
    assert (nested.code, nested.rows) == (0, flat.rows), nested.stderr


@pytest.mark.usefixtures("chain")
@pytest.mark.parametrize("engines", [[], ["--local-engines"]])
def test_a_site_at_a_standing_broker_joins_by_itself_and_keeps_its_inner_traffic(workspace, broker, engines):
    if not engines:
        broker.start_worker()
    write_world(workspace, 1, site="external = true")
    flat = workspace.run("flat.toml")
    world = workspace.start_devsbridge("run", "nested.toml", "--out", "world")
    env = {**workspace.settings("world/site.env"), "DEVSBRIDGE_SITE_TOKEN": broker.token}
    options = ["--broker", broker.address, "--keep-rows", "--out", "inner", *engines]
    inner = workspace.devsbridge("join", "site.toml", *options, env=env, out="inner")
    outer = workspace.finish(world, out="world")
    assert (inner.code, outer.code) == (0, 0)
    assert inner.rows == [(*row[:2], row[2].removeprefix("site."), *row[3:]) for row in flat.rows if "." in row[2]]
    assert [row[4] for row in outer.rows if row[2] == "site"] == [
        row[4] for row in flat.rows if row[2] in ("site.x", "site.z")
    ]
    assert outer.summary["deliveries"] < flat.summary["deliveries"]


def write_site(workspace, params):
    site = f'[domains.relay]\nengine = "python"\nmodel = "models.py:Relay"\nparams = {params}'
    workspace.write("site.toml", f'inputs = ["in"]\nlinks = ["in -> relay.in"]\n{site}')


def test_a_failure_inside_a_site_is_named_outside_it(workspace, chain):
    write_site(workspace, '{ fault = "throw" }')
    result = workspace.run(chain(relay=SITE))
    assert result.code == 1
    assert "domain `relay` at time 4, microstep 0: domain `relay`: ValueError: the valve is stuck" in result.stderr
    assert result.rows[-2:] == [(3.5, 0, "relay.relay", "out", 2), (4, 0, "clock", "tick", 3)]


def test_a_crash_inside_a_site_is_shown_outside_with_its_status(workspace, chain):
    write_site(workspace, '{ fault = "exit" }')
    result = workspace.run(chain(relay=SITE))
    assert "its process exited with status 7\n  about to fail" in result.stderr


@pytest.mark.usefixtures("chain")
def test_random_numbers_and_the_rows_of_a_failed_run_are_those_of_the_flat_run(workspace):
    workspace.write("dice.py", "import random, models\nclock = lambda: models.Clock(1 + random.random())")
    inner = """
        links = ["clock.tick -> relay.in"]
        [DOMAINS.clock]
        engine = "python"
        model = "dice.py:clock"
        [DOMAINS.relay]
        engine = "python"
        model = "models.py:Relay"
        params = { fault = "throw" }
    """
    workspace.write("site.toml", inner.replace("DOMAINS", "domains"))
    flat = workspace.run(workspace.write("flat.toml", "[domains.s]" + inner.replace("DOMAINS", "domains.s.domains")))
    nested = workspace.run(workspace.write("nested.toml", f"[domains.s]\n{SITE}"))
    assert (nested.code, nested.rows[-1][2:]) == (1, ("s.clock", "tick", 3))
    assert nested.rows == flat.rows


def test_a_faulty_site_file_is_refused_before_the_run(workspace, chain):
    file = chain(relay=SITE)
    write_site(workspace, "{}")
    assert workspace.devsbridge("check", file).code == 0
    write_site(workspace, "{ dealy = 1 }")
    result = workspace.run(file)
    assert (result.code, "did you mean `delay`?" in result.stderr, result.out.exists()) == (2, True, False)
    workspace.write("site.toml", f"[domains.again]\n{SITE}")
    result = workspace.run(file)
    assert (result.code, "site.toml contains itself as a site" in result.stderr) == (2, True)


@pytest.mark.parametrize("option", ["--until", "--seed", "--max-microsteps"])
def test_a_site_refuses_what_the_outer_session_decides(workspace, option):
    result = workspace.devsbridge("join", "site.toml", option, "3")
    assert result.code == 2
    assert f"takes {option} from the session that it joins" in result.stderr
