"""One NpT run: its schedule, its checkpoint and the record that it leaves."""

import io
import json
import time
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fitting.simulator.files import write_atomically
from fitting.simulator.geometry import rod_volume
from fitting.simulator.moves import sweep
from fitting.simulator.neighbours import MAX_STRAIN, Rods, centres_of, least_distance, make_rods
from fitting.simulator.order import MISSING_ORDER, THRESHOLDS, measure
from fitting.simulator.settings import CHUNK, Settings
from fitting.simulator.start import build

HOLD = 4  # chunks at fixed box, while the built start loses its artificial contacts
TUNE = 10  # chunks during which steps are tuned; fixed steps after that keep detailed balance
TUNINGS = 10  # per chunk
ACCEPTANCE = 0.3
LARGEST_ROD_STEPS = (1.2, 0.5, 0.5)
LAST = 10  # chunks that make up the final state of a two-phase box
SHORTEST = 60  # chunks before a two-phase run may stop, so that its start is forgotten
BLOCKS = 20
CHECKPOINT_EVERY = 50  # chunks


def edge_groups(start: tuple[str, ...]) -> np.ndarray:
    """Which box edges scale together. The shape of a fluid is held, or it would wander."""
    if start[-1] in ("AAA", "ABC"):
        groups = ["x", "y", "z"]
    elif len(start) == 2:
        groups = ["x", "z"] if start[-1] == "SmA" else ["x"]
    else:
        groups = ["xy", "z"] if start[-1] == "SmA" else ["xyz"]
    return np.array([[edge in group for edge in "xyz"] for group in groups], float)


@dataclass
class Simulation:
    """A run in progress."""

    run: Settings
    rods: Rods
    steps: np.ndarray
    counter: int  # the whole state of the random number generator
    cpu_seconds: float = 0.0
    trace: list[dict[str, Any]] = field(default_factory=list)  # one entry per chunk

    @classmethod
    def begin(cls, run: Settings) -> "Simulation":
        steps = np.array([0.3, 0.1, 0.1] + len(edge_groups(run.start)) * [MAX_STRAIN / 10])
        return cls(run, build(run), steps, int(np.random.default_rng(run.seed).integers(2**62)))

    def advance(self) -> None:
        """Run one chunk of sweeps, then measure."""
        began, run, done = time.process_time(), self.run, len(self.trace)
        v0, groups = rod_volume(run.l_over_d), edge_groups(run.start)
        largest = np.array([*LARGEST_ROD_STEPS] + len(groups) * [0.9 * MAX_STRAIN])
        if done < HOLD:
            groups = groups[:0]
        moving = 3 + len(groups)
        eta = 0.0
        for _ in range(TUNINGS):
            self.counter, density, acceptance = sweep(
                self.rods, groups, self.steps, run.pressure / v0, self.counter, CHUNK // TUNINGS
            )
            eta += density * v0 / TUNINGS
            if done < TUNE:
                self.steps[:moving] *= np.exp(acceptance[:moving] - ACCEPTANCE)
                self.steps = np.minimum(self.steps, largest)
        profile_of = MISSING_ORDER[run.start[0]] if len(run.start) == 2 else None
        order = measure(self.rods, run.layers, profile_of)
        self.trace.append({"eta": eta, "spacing": self.rods.box[2] / run.layers, **order})
        self.cpu_seconds += time.process_time() - began

    def finished(self) -> bool:
        """Whether all sweeps are done, or one phase has filled a two-phase box."""
        if len(self.trace) * CHUNK >= self.run.sweeps:
            return True
        if len(self.run.start) == 1 or len(self.trace) < SHORTEST:
            return False
        profile = np.mean([chunk["profile"] for chunk in self.trace[-LAST:]], axis=0)
        ordered = profile > THRESHOLDS[MISSING_ORDER[self.run.start[0]]]
        return bool(ordered.all() or not ordered.any())

    def record(self) -> dict[str, Any]:
        """The settings, and the means of all measurements over equal blocks of the run."""
        series = {name: np.array([chunk[name] for chunk in self.trace]) for name in self.trace[0]}
        two_phase = len(self.run.start) == 2
        count = min(BLOCKS // 2 if two_phase else BLOCKS, len(self.trace))
        record = {
            "settings": asdict(self.run),
            "sweeps_done": len(self.trace) * CHUNK,
            "cpu_seconds": round(self.cpu_seconds, 1),
            "box": self.rods.box.round(3).tolist(),
            "least_distance": round(least_distance(self.rods), 6),
        }
        for name, values in series.items():
            digits = {"eta": 5, "spacing": 3}.get(name, 2)
            blocks = [block.mean(axis=0) for block in np.array_split(values, count)]
            record[name] = np.round(blocks, digits).tolist()
        if two_phase:
            record["final"] = {
                name: values[-LAST:].mean(axis=0).round(3).tolist()
                for name, values in series.items()
            }
        return record

    def save(self, path: Path) -> None:
        state = {"counter": self.counter, "cpu_seconds": self.cpu_seconds, "trace": self.trace}
        buffer = io.BytesIO()
        np.savez(
            buffer,
            run=fingerprint(self.run),
            state=json.dumps(state).encode(),
            steps=self.steps,
            box=self.rods.box,
            centres=centres_of(self.rods),
            axes=self.rods.axis.T,
        )
        write_atomically(path, buffer.getvalue())

    @classmethod
    def resume(cls, run: Settings, path: Path) -> "Simulation":
        """Go on from the checkpoint if it is an earlier moment of this run, or else begin."""
        if path.exists():
            with np.load(path) as saved:
                state = json.loads(saved["state"].item())
                if saved["run"] == fingerprint(run) and len(state["trace"]) * CHUNK <= run.sweeps:
                    rods = make_rods(run.l_over_d, saved["box"], saved["centres"], saved["axes"])
                    return cls(run, rods, saved["steps"], **state)
        return cls.begin(run)


def fingerprint(run: Settings) -> str:
    """The settings but for the run's length, which may be raised to extend it."""
    return repr(replace(run, sweeps=CHUNK))


def simulate(run: Settings, checkpoint: Path) -> dict[str, Any]:
    """Finish the run, from its checkpoint if there is one, and return its record."""
    simulation = Simulation.resume(run, checkpoint)
    while not simulation.finished():
        simulation.advance()
        if len(simulation.trace) % CHECKPOINT_EVERY == 0:
            simulation.save(checkpoint)
    simulation.save(checkpoint)
    return simulation.record()
