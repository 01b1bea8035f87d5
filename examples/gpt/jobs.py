"""How the Python generator's jobs cross to the Rust models, which know a job by its number."""

from xdevs.examples.gpt.models import Job


class JobAsNumber:
    """A codec: the broker carries what `encode` gives."""

    def encode(self, job: Job) -> int:
        return int(job.name)

    def decode(self, number: int) -> Job:
        return Job(str(number))
