"""xDEVS Rust through the broker: the demo, the shipped models, a model of one's own, and their faults."""

import json

import pytest
from xdevs.examples.gpt.models import Generator, Processor
from xdevs.models import Atomic, Coupled, Port
from xdevs.sim import Coordinator


class Deadline(Atomic):
    """The Rust transducer as other models see it. The Python one sends its stop a microstep later."""

    def __init__(self, name, time):
        super().__init__(name)
        self.time = time
        self.stop = Port(bool, "output_stop")
        self.add_out_port(self.stop)

    def initialize(self):
        self.hold_in("active", self.time)

    def lambdaf(self):
        self.stop.add(True)

    def deltint(self):
        self.passivate()

    def deltext(self, e):
        self.continuef(e)

    def exit(self):
        pass


def demo_in_one_simulator(period, processing, observation):
    """The rows that the demo should give, from xDEVS for Python running the whole model."""
    generator, processor = Generator("generator", period), Processor("processor", processing)
    transducer = Deadline("transducer", observation)
    whole = Coupled("whole")
    for model in (generator, processor, transducer):
        whole.add_component(model)
    whole.add_coupling(generator.o_job, processor.i_in)
    whole.add_coupling(transducer.stop, generator.i_stop)

    simulator = Coordinator(whole)
    simulator.initialize()
    rows, previous, microstep = [], None, 0
    while (time := simulator.time_next) != float("inf"):
        previous, microstep = time, microstep + 1 if time == previous else 0
        simulator.clock.time = time
        simulator.lambdaf()
        sent = [("generator", "o_out", int(job.name)) for job in generator.o_job.values]
        sent += [
            ("processor", "output_res", {"id": int(job.name), "time": processing}) for job in processor.o_out.values
        ]
        sent += [("transducer", "output_stop", value) for value in transducer.stop.values]
        rows += [(time, microstep, *row) for row in sent]
        simulator.deltfcn()
        simulator.clear()
    return rows


def shipped(name, model, **params):
    table = ", ".join(f"{key} = {value}" for key, value in params.items())
    return f'[domains.{name}]\nengine = "xdevs-rs"\nmodel = "xdevs::gpt::{model}"\nparams = {{ {table} }}\n'


def run(workspace, *domains, links=()):
    text = f"until = 200\nlinks = {json.dumps(links)}\n" + "".join(domains)
    return workspace.run(workspace.write("experiment.toml", text))


def test_the_demo_gives_the_trace_of_one_simulator(workspace, root):
    result = workspace.run(root / "examples/gpt/experiment.toml")
    assert result.code == 0, result.stderr
    assert len(result.rows) == 51
    assert result.rows == demo_in_one_simulator(3, 5, 100)
    assert "processor processed job 1 after 5 seconds at time 8\n" in result.log("transducer")


@pytest.mark.parametrize(("period", "processing", "observation"), [(2, 2, 20), (1, 3, 30), (1.5, 1.25, 9)])
def test_the_demo_settles_ties_as_one_simulator_does(workspace, root, period, processing, observation):
    demo = root / "examples/gpt"
    text = (demo / "experiment.toml").read_text().replace("gen_t = 3", f"gen_t = {period}")
    text = text.replace("time = 5 ", f"time = {processing} ").replace("time = 100 ", f"time = {observation} ")
    workspace.write("jobs.py", (demo / "jobs.py").read_text())
    result = workspace.run(workspace.write("experiment.toml", text))
    assert result.code == 0, result.stderr
    assert result.rows == demo_in_one_simulator(period, processing, observation)


@pytest.mark.parametrize(("period", "processing", "observation"), [(3, 5, 100), (2, 2, 20), (1, 0, 9), (1.1, 3.3, 50)])
def test_the_transducer_sees_the_same_however_the_model_is_split(workspace, period, processing, observation):
    cpu = shipped("cpu", "Processor", time=processing)
    wholes = [
        run(workspace, shipped("whole", model, req_period=period, proc_time=processing, obs_time=observation))
        for model in ("Gpt", "Efp")
    ]
    in_two = run(
        workspace,
        shipped("frame", "ExperimentalFrame", req_period=period, obs_time=observation),
        cpu,
        links=["frame.output_req -> cpu.input_req", "cpu.output_res -> frame.input_res"],
    )
    in_three = run(
        workspace,
        shipped("generator", "Generator", period=period),
        cpu + "preview = true\n",
        shipped("transducer", "Transducer", time=observation),
        links=[
            "generator.output_req -> cpu.input_req",
            "generator.output_req -> transducer.input_req",
            "cpu.output_res -> transducer.input_res",
            "transducer.output_stop -> generator.input_stop",
        ],
    )
    assert [result.code for result in (*wholes, in_two, in_three)] == [0, 0, 0, 0]
    expected = wholes[0].log("whole")
    assert "processor processed job" in expected
    assert wholes[1].log("whole") == in_two.log("frame") == in_three.log("transducer") == expected


def test_a_model_of_ones_own_runs_as_a_command_and_is_stopped(workspace, root, binary):
    text = (root / "adapters/xdevs-rs/examples/batcher.toml").read_text()
    result = workspace.run(workspace.write("batcher.toml", text.replace("../../../target/release", str(binary.parent))))
    assert result.code == 0, result.stderr
    assert [row for row in result.rows if row[2] == "batcher"] == [
        (4, 0, "batcher", "batches", {"count": 4, "sum": 0 + 1 + 2 + 3}),
        (8, 0, "batcher", "batches", {"count": 4, "sum": 4 + 5 + 6 + 7}),
    ]
    assert result.log("batcher") == "3 left over\n"


@pytest.mark.parametrize(
    ("domain", "line", "message"),
    [
        (shipped("cpu", "Procesor", time=1), 5, "did you mean `xdevs::gpt::Processor`?"),
        (shipped("cpu", "Queue"), 5, "a model of your own runs with `command = [...]`"),
        (shipped("cpu", "Processor", tme=1), 6, "needs the parameter `time`; is `tme` meant for it?"),
        (shipped("cpu", "Processor", time='"long"'), 6, "parameter `time`: invalid type"),
        (shipped("cpu", "Processor", time=1, speed=2), 6, "has no parameter `speed`"),
        (shipped("ef", "ExperimentalFrame", req_period=1, obs_time=9) + "preview = true\n", 7, "leave `preview` out"),
    ],
    ids=["near model", "unknown model", "missing param", "mistyped param", "extra param", "preview"],
)
def test_a_faulty_domain_is_bad_input_and_shows_its_line(workspace, domain, line, message):
    result = run(workspace, domain)
    assert result.code == 2
    assert f"experiment.toml:{line}" in result.stderr
    assert message in result.stderr


def test_a_link_between_different_types_is_bad_input(workspace):
    domains = shipped("first", "Processor", time=1), shipped("second", "Processor", time=1)
    result = run(workspace, *domains, links=["first.output_res -> second.input_req"])
    assert result.code == 2
    assert "json (xdevs::gpt::Job)" in result.stderr
    assert "int (usize)" in result.stderr


@pytest.mark.parametrize(("advance", "shown"), [("-1", "-1"), ("nan", "NaN")])
def test_a_bad_time_advance_fails_the_run_and_keeps_what_came_before(workspace, advance, shown):
    result = run(workspace, shipped("generator", "Generator", period=advance))
    assert result.code == 1
    assert "generator" in result.stderr
    assert f"the time advance is {shown}; it must be 0 or more" in result.stderr
    assert result.rows == [(0, 0, "generator", "output_req", 0)]


def test_an_input_that_the_port_cannot_hold_names_its_link(workspace):
    workspace.write(
        "source.py",
        """
        from xdevs.examples.gpt.models import Generator

        class Negated:
            def encode(self, job):
                return -int(job.name)

            def decode(self, number):
                return number
        """,
    )
    source = """
[domains.source]
engine = "xdevs-py"
model = "source.py:Generator"
params = { name = "source", gen_t = 3, _codecs = { Job = "source.py:Negated" } }
"""
    result = run(workspace, source, shipped("cpu", "Processor", time=1), links=["source.o_out -> cpu.input_req"])
    assert result.code == 1
    assert "cannot decode -1: it is not a valid `usize`" in result.stderr
    assert "`source.o_out`" in result.stderr
    assert "`cpu.input_req`" in result.stderr
