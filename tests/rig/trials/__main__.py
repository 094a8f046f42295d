import sys
from pprint import pprint

from tests.rig.trials.drawing import draw
from tests.rig.trials.judging import judge
from tests.rig.trials.running import run_trial


def main(first, last=None):
    failed = 0
    for seed in range(first, last or first + 1):
        trial = draw(seed)
        run = run_trial(trial)
        fault = f"; {trial.fault} ({trial.fault_size:+.3f}) from {trial.fault_s:.0f} s" if trial.fault else ""
        if last is None:
            print(trial.protocol.text, trial.description + fault, trial.commands, sep="\n")
            pprint(trial.bench.errors)
            for event in run.events:
                print(f"{event.elapsed_s:8.1f}  {event.level:7}  {event.message}")
        for rule, complaint in judge(run).items():
            failed += 1
            print(f"{seed}: {rule}: {complaint} [{trial.description}{fault}]")
    return bool(failed)


sys.exit(main(*map(int, sys.argv[1:])))
