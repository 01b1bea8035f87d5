"""The ring of systems/federate.c on HELICS's Python binding, with the same arguments, settings and output."""

# HELICS is installed only for the benchmark.
# mypy: disable-error-code="import-not-found, import-untyped"

import json
import sys
import time

import helics as h


def pass_token(index: int, domains: int, steps: int, core: str, options: str) -> dict[str, float]:
    """Hop n carries the number n, and arrives at time n."""
    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, core)
    h.helicsFederateInfoSetCoreInitString(info, options)
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_SINGLE_THREAD_FEDERATE, True)
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_RESTRICTIVE_TIME_POLICY, True)
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_EVENT_TRIGGERED, True)
    h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_OUTPUT_DELAY, 1.0)
    federate = h.helicsCreateValueFederate(f"d{index}", info)
    token = h.helicsFederateRegisterSubscription(federate, f"d{(index - 1) % domains}", "")
    output = h.helicsFederateRegisterGlobalPublication(federate, f"d{index}", h.HELICS_DATA_TYPE_INT, "")
    h.helicsFederateEnterExecutingMode(federate)

    entered, events = time.monotonic(), 0
    if index == 0:
        h.helicsPublicationPublishInteger(output, 1)
    for hop in range(index or domains, steps + 1, domains):
        if h.helicsFederateRequestTime(federate, steps + 1) != hop or h.helicsInputGetInteger(token) != hop:
            break
        events += 1
        if hop < steps:
            h.helicsPublicationPublishInteger(output, hop + 1)
    left = time.monotonic()
    h.helicsFederateDisconnect(federate)
    return {"events": events, "entered": entered, "left": left}


if __name__ == "__main__":
    _, shape, style, index, domains, steps, core, options = sys.argv
    if (shape, style) != ("ring", "values"):
        sys.exit(f"this federate has only a ring of values, and no {shape} of {style}")
    print(json.dumps(pass_token(int(index), int(domains), int(steps), core, options)), flush=True)
    h.helicsCloseLibrary()
