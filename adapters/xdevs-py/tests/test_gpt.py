"""xDEVS's generator, processor and transducer, split in two, against xDEVS alone."""

import pytest
from xdevs.examples.gpt.models import Efp
from xdevs.sim import Coordinator

LINKS = ["frame.p_out_ef -> cpu.i_in", "cpu.o_out -> frame.p_in_ef"]


def domains(gen_t, proc_t, obs_t, **options):
    frame = {"model": "xdevs.examples.gpt.models:Ef", "params": {"name": "ef", "gen_t": gen_t, "obs_t": obs_t}}
    cpu = {"model": "xdevs.examples.gpt.models:Processor", "params": {"name": "cpu", "proc_t": proc_t}}
    return {"frame": frame | options, "cpu": cpu | options}


def alone(gen_t, proc_t, obs_t, until):
    root = Coordinator(Efp("efp", gen_t, proc_t, obs_t))
    root.initialize()
    rows, last, microstep = [], None, 0
    while root.time_next <= until:
        time = root.clock.time = root.time_next
        last, microstep = time, microstep + 1 if time == last else 0
        root.lambdaf()
        for name, part in zip(("frame", "cpu"), root.model.components, strict=True):
            rows += [(time, microstep, name, port.name, job.name) for port in part.out_ports for job in port.values]
        root.deltfcn()
        root.clear()
    return rows


@pytest.mark.parametrize("preview", [False, True])
@pytest.mark.parametrize("times", [(3, 5, 100), (3, 1, 50), (2, 2, 20), (1, 3, 30), (1.1, 3.3, 50)])
def test_the_split_trace_is_that_of_xdevs_alone(run, times, preview):
    events = run(domains(*times, preview=preview), links=LINKS, until=100).events
    # The transducer writes into a Job that it shares with the processor only when unsplit, so `time` is left out.
    assert [(*event[:4], event[4]["name"]) for event in events] == alone(*times, until=100)


def test_what_the_model_logs_goes_to_its_domains_log(run):
    assert "Jobs arrived: 33\nJobs solved: 16\n" in run(domains(3, 5, 100), links=LINKS, until=100).logs["frame"]


def test_a_trace_adds_the_outputs_of_inner_atomics(run):
    assert run(domains(3, 5, 4), "--trace", links=LINKS).events == [
        (3, 0, "frame", "p_out_ef", {"name": "1", "time": 0}),
        (3, 0, "frame.generator", "o_out", {"name": "1", "time": 0}),
        (4, 1, "frame.transducer", "o_out", True),
        (8, 0, "cpu", "o_out", {"name": "1", "time": 0}),
    ]
