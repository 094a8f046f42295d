"""Runs a trial as an operator would: gives its commands, and deals with whatever halts the cell."""

from dataclasses import dataclass, field, replace

from rig.control.channel import Channel
from rig.control.steps.engine import Version
from rig.journal.position import LIVE, Position
from tests.rig.trials.drawing import break_the_bench

LONGEST_S = 150_000  # longer than any step's time limit
LONGEST_WAIT_S = 120  # stands in for a temperature wait's 24 hours
SILENCE_S = 40
MOST_HALTS = 8


@dataclass
class Halt:
    time_s: float
    code: str
    message: str
    place: tuple[int, int]  # cycle and step
    is_repaired: bool
    is_outside_limits: bool  # the resting cell really is


@dataclass
class Run:
    trial: object
    position: Position = field(default_factory=Position)
    samples: list = field(default_factory=list)
    true_charge_ah: list = field(default_factory=list)  # at each sample
    operations: list = field(default_factory=list)
    events: list = field(default_factory=list)
    halts: list = field(default_factory=list)  # those that no command asked for


def run_trial(trial):
    return _Operator(trial).run()


class _Operator:
    def __init__(self, trial):
        self.trial, self.bench, self.done = trial, trial.bench, Run(trial)
        steps = tuple(
            replace(step, time_limit_s=LONGEST_WAIT_S) if step.until_below_c is not None else step
            for step in trial.protocol.steps
        )
        self.newest = Version(1, replace(trial.protocol, steps=steps), trial.protocol.cycles)
        self.repair, self.is_repaired = None, False
        read = self.bench.read

        def read_and_note(wait_s):
            readings = read(wait_s)
            self.done.true_charge_ah += [self.bench.charge_by_sample_ah[r.clock_s] for r in readings]
            return readings

        self.bench.read = read_and_note
        self.attach()

    def attach(self):
        _, protocol, cycles = self.newest
        self.channel = Channel(
            protocol,
            self.done.position,
            self.bench,
            cycles=cycles,
            clock=self.bench,
            newest=self.newest,
            wait_s=1.0,
        )

    def save(self):
        batch = self.channel.take_batch()
        self.done.samples += batch.samples
        self.done.operations += batch.operations
        self.done.events += batch.events
        return batch

    def wait(self, seconds):
        until_s = self.bench.now_s + seconds
        while self.bench.now_s < until_s and self.done.position.recording:
            self.channel.tick()
        self.bench.sleep(max(0.0, until_s - self.bench.now_s))

    def run(self):
        trial, bench, commands = self.trial, self.bench, list(self.trial.commands)
        self.channel.command("resume")
        while bench.now_s < LONGEST_S and len(self.done.halts) < MOST_HALTS:
            state = self.done.position.state
            if trial.fault and not self.repair and bench.now_s >= trial.fault_s:
                self.repair = break_the_bench(trial)
            if trial.fault == "silence" and self.repair and bench.now_s > trial.fault_s + SILENCE_S:
                self.repair()
            if state == "finished":
                self.wait(5)
                break
            if state not in LIVE:
                if not self.deal_with_a_halt():
                    break
            elif commands and bench.now_s >= commands[0][0] and state == "running":
                self.give(commands.pop(0)[1])
            else:
                self.channel.tick()
        self.save()
        return self.done

    def give(self, action):
        if action == "kill":  # the guard switches off within a second, and a person resumes
            self.done.position = Position.from_json(self.save().position_json)
            self.bench.sleep(0.2)
            self.bench.switch_off()
            self.done.operations += self.done.position.abandon("killed")
            self.bench.sleep(30)
            self.attach()
        elif action == "amend":
            limits = self.newest.protocol.limits
            wider = replace(limits, max_discharge_current_a=limits.max_discharge_current_a + 0.1)
            self.newest = Version(
                self.newest.number + 1, replace(self.newest.protocol, limits=wider), self.newest.cycles
            )
            self.channel.amend(self.newest)
        else:
            self.channel.command(action, "a stall")
        if action in ("pause", "stop", "kill", "emergency_stop"):
            self.wait(8)
            if action == "emergency_stop":
                self.channel.command("acknowledge")
            if self.done.position.state != "tripped":
                self.channel.command("resume")

    def deal_with_a_halt(self):
        """First resume with the fault still there, then repair it. Returns whether the test goes on."""
        p, halts, limits = self.done.position, self.done.halts, self.bench.limits
        halt = Halt(self.bench.now_s, p.cause_code, p.cause, (p.cycle, p.step), self.is_repaired, False)
        self.wait(20)
        halt.is_outside_limits = (
            not limits.min_voltage_v + 0.02 < self.bench.voltage_v < limits.max_voltage_v - 0.02
        )
        halts.append(halt)
        if self.repair and len(halts) >= 2:
            self.repair()
            self.is_repaired = True
            self.wait(5)
        self.channel.command("acknowledge")
        if halt.is_repaired and halt.is_outside_limits:
            self.channel.command("stop")
            return False
        self.save()
        self.attach()  # a cell that has been let go gets a new thread
        if halt.code == "time_limit" and len(halts) >= 2:
            self.channel.command("skip_step")
        self.channel.command("resume")
        return True
