"""The engine `python` with one deliberate fault, named on the command line, put in between the SDK and the broker."""

import atexit
import math
import os
import struct
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import grpc

from devsbridge import _conformance
from devsbridge.__main__ import main
from devsbridge.v1 import simulation_service_pb2_grpc as service

INCOMING, OUTGOING, AT_START = {}, {}, {}
ERRORS, REPORTS = [], []


def fault(table):
    return lambda function: table.setdefault(function.__name__, function)


def values(request, kind):
    return [output.value for output in request.report.outputs if output.value.WhichOneof("kind") == kind]


@fault(OUTGOING)
def starts_late(request):
    if request.report.HasField("next") and not request.report.HasField("last"):
        request.report.next.time += 0.5


@fault(OUTGOING)
def renames_its_ports(request):
    for port in request.description.outputs:
        port.name = port.name.upper()


@fault(OUTGOING)
def forgets_output_sent(request):
    if request.report.output_sent:
        request.report.output_sent = False


@fault(AT_START)
def has_the_wrong_token():
    os.environ["DEVSBRIDGE_TOKEN"] = "another"


@fault(INCOMING)
def transitions_at_the_horizon(response):
    if response.HasField("grant") and response.grant.horizon.microstep == 0:
        response.grant.horizon.microstep = 1


@fault(INCOMING)
def stops_short(response):
    if response.HasField("grant"):
        response.grant.horizon.time = 0


@fault(INCOMING)
def ignores_exclusive(response):
    if response.grant.exclusive:
        response.grant.exclusive = False


@fault(INCOMING)
def waits_for_the_horizon(response):
    if response.grant.horizon.time == math.inf:
        time.sleep(600)


@fault(INCOMING)
def fails_at_done(response):
    if response.HasField("end"):
        os._exit(3)


@fault(INCOMING)
def crashes_at_end(response):
    if response.HasField("end"):
        os.kill(os.getpid(), 9)


@fault(AT_START)
def stays_after_end():
    atexit.register(time.sleep, 600)


@fault(INCOMING)
def dies_at_a_grant(response):
    if response.HasField("grant"):
        print("my last words", flush=True)
        os._exit(7)


@fault(AT_START)
def loses_elapsed_time():
    external = _conformance.Stopwatch.external
    _conformance.Stopwatch.external = lambda self, elapsed, inputs: external(self, float(int(elapsed)), inputs)


@fault(AT_START)
def takes_a_tie_as_external():
    _conformance.Stopwatch.confluent = lambda self, inputs: self.external(1.0, inputs)


@fault(AT_START)
def splits_a_tie():
    del _conformance.Stopwatch.confluent


@fault(INCOMING)
def ignores_feedback(response):
    if response.HasField("start"):
        del response.start.feedback[:]


@fault(INCOMING)
def drops_held_inputs(response):
    # A domain forgets its inputs from the tag of a rollback on.
    if response.grant.inputs and REPORTS[-1].HasField("first_held"):
        response.grant.rollback.CopyFrom(REPORTS[-1].first_held)


@fault(OUTGOING)
def hides_held_inputs(request):
    if request.report.HasField("first_held"):
        request.report.ClearField("first_held")


@fault(INCOMING)
def repeats_a_preview(response):
    if response.grant.preview_taken:
        response.grant.preview_taken = False


@fault(OUTGOING)
def previews_falsely(request):
    for output in request.report.preview.outputs[:1]:
        output.value.double_value += 1


@fault(OUTGOING)
def declares_a_tick_it_has_not(request):
    if request.HasField("description"):
        request.description.tick.numerator, request.description.tick.denominator = 1, 8


@fault(AT_START)
def restores_nothing():
    _conformance.Stopwatch.restore = lambda self, snapshot: None


@fault(OUTGOING)
def miscounts_on_resuming(request):
    if request.hello.HasField("resume"):
        request.hello.resume.received -= 1


@fault(INCOMING)
def ignores_rollback(response):
    if response.grant.HasField("rollback"):
        response.grant.ClearField("rollback")


@fault(OUTGOING)
def keeps_its_error(request):
    if request.report.HasField("error"):
        ERRORS.append(request.report.error)
    elif ERRORS:
        request.report.error.CopyFrom(ERRORS[0])


@fault(INCOMING)
def speculates_without_steps(response):
    if response.grant.HasField("speculation"):
        response.grant.speculation.steps = 1000


@fault(INCOMING)
def reverses_a_bag(response):
    if response.grant.inputs:
        response.grant.inputs.reverse()


@fault(INCOMING)
def ignores_sources(response):
    for item in response.grant.inputs:
        item.source = 0


@fault(AT_START)
def delivers_one_by_one():
    _conformance.BagReturner.output = lambda self: [*self.held, *(("size", 1) for _ in self.held)]


@fault(INCOMING)
def merges_close_inputs(response):
    for item in response.grant.inputs:
        item.tag.time = float(int(item.tag.time))


@fault(OUTGOING)
def overstates_its_lookahead(request):
    if request.HasField("description"):
        request.description.lookahead *= 2


@fault(OUTGOING)
def uses_single_precision(request):
    for value in values(request, "double_value"):
        (value.double_value,) = struct.unpack("f", struct.pack("f", value.double_value))


@fault(OUTGOING)
def loses_the_sign_of_zero(request):
    for value in values(request, "double_value"):
        value.double_value += 0.0


@fault(OUTGOING)
def drops_false(request):
    for value in values(request, "bool_value"):
        if not value.bool_value:
            value.Clear()


@fault(OUTGOING)
def holds_ints_as_doubles(request):
    for value in values(request, "int_value"):
        value.int_value = min(int(float(value.int_value)), 2**63 - 1)


@fault(OUTGOING)
def ends_strings_at_nul(request):
    for value in values(request, "string_value"):
        value.string_value = value.string_value.partition("\0")[0]


@fault(OUTGOING)
def takes_bytes_for_text(request):
    for value in values(request, "bytes_value"):
        value.bytes_value = value.bytes_value.decode(errors="replace").encode()


@fault(OUTGOING)
def rounds_json_numbers(request):
    for value in values(request, "json_value"):
        value.json_value = value.json_value.replace("9007199254740993", "9007199254740992")


@fault(OUTGOING)
def makes_whole_doubles_ints(request):
    for value in values(request, "double_value"):
        if value.double_value.is_integer():
            value.int_value = int(value.double_value)


@fault(INCOMING)
def takes_undefined_for_zero(response):
    for item in response.grant.inputs:
        if not item.value.WhichOneof("kind"):
            item.value.int_value = 0


@fault(OUTGOING)
def truncates_large_values(request):
    for value in values(request, "string_value"):
        value.string_value = value.string_value[: 4 << 20]


@fault(OUTGOING)
def names_no_input(request):
    if request.report.HasField("error"):
        request.report.error.ClearField("undecodable_input")


@fault(INCOMING)
def ignores_the_resolution(response):
    if response.HasField("setup"):
        response.setup.ClearField("resolution")


@fault(INCOMING)
def makes_zero_a_small_delay(response):
    if response.HasField("setup"):
        response.setup.domain.params["delay"].double_value = 1e-9


@fault(OUTGOING)
def has_no_microsteps(request):
    for output in request.report.outputs:
        output.tag.microstep = 0


@fault(OUTGOING)
def gives_an_error_no_tag(request):
    if request.report.HasField("error"):
        request.report.error.ClearField("tag")


@fault(AT_START)
def swallows_errors():
    _conformance.Faulty.output = lambda self: () if self.count == 2 else [("out", self.count)]


@fault(OUTGOING)
def blames_no_field(request):
    if request.report.HasField("error"):
        request.report.error.invalid_field = ""


@fault(INCOMING)
def ignores_unknown_parameters(response):
    if "colour" in response.setup.domain.params:
        del response.setup.domain.params["colour"]


@fault(OUTGOING)
def refuses_every_model(request):
    if request.HasField("description"):
        request.report.error.message, request.report.error.invalid_field = "unsupported: not today", "model"


class Tamperer(service.SimulationServiceServicer):
    """Passes a domain's stream on to the broker, and lets a fault change each message."""

    def __init__(self, incoming, outgoing):
        self._incoming, self._outgoing = incoming, outgoing
        self._broker = os.environ["DEVSBRIDGE_BROKER"].removeprefix("http://")

    def Join(self, requests, context):  # noqa: N802
        credentials = [pair for pair in context.invocation_metadata() if pair.key == "authorization"]
        options = [("grpc.max_receive_message_length", -1), ("grpc.enable_http_proxy", 0)]
        with grpc.insecure_channel(self._broker, options) as channel:
            try:
                for response in service.SimulationServiceStub(channel).Join(self._sent(requests), metadata=credentials):
                    self._incoming(response)
                    yield response
            except grpc.RpcError as error:
                context.abort(error.code(), error.details())

    def _sent(self, requests):
        for request in requests:
            self._outgoing(request)
            REPORTS.append(request.report)
            yield request


def run_with_fault(name):
    """A name that is in no table is an error, so that a test cannot pass on a sound adapter by a slip."""
    if name in AT_START:
        AT_START[name]()
        return main()
    tamperer = Tamperer(INCOMING[name], id) if name in INCOMING else Tamperer(id, OUTGOING[name])
    server = grpc.server(ThreadPoolExecutor(), options=[("grpc.max_receive_message_length", -1)])
    service.add_SimulationServiceServicer_to_server(tamperer, server)
    os.environ["DEVSBRIDGE_BROKER"] = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    server.start()
    try:
        return main()
    finally:
        server.stop(None)


if __name__ == "__main__":
    sys.exit(run_with_fault(sys.argv.pop()))
