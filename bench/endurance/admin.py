"""The pool as the admin listener shows it."""

from dataclasses import dataclass

from harness.client import Client


@dataclass(frozen=True)
class Worker:
    pid: int
    state: str
    generation: int
    in_flight: int


@dataclass(frozen=True)
class Status:
    generation: int
    workers: list[Worker]
    replays: int

    @property
    def ready(self) -> list[Worker]:
        return [worker for worker in self.workers if worker.state == "ready"]

    def is_settled(self, count: int) -> bool:
        """Whether `count` workers are ready on the newest code, and no other is left."""
        current = [worker for worker in self.ready if worker.generation == self.generation]
        return len(current) == len(self.workers) == count


def read_status(admin: Client) -> Status:
    status = admin.json("/status")
    workers = [
        Worker(worker["pid"], worker["state"], worker["generation"], worker["in_flight"])
        for worker in status["workers"]
    ]
    return Status(status["generation"], workers, status["replays"])
