"""`python -m benchmarks [NAME...]` prints the tables of docs/benchmarks.md."""

import importlib
import sys

SECTIONS = {
    "executor": "The executor",
    "link": "The loop on a port",
    "footprint": "Starting, memory and simulation",
    "scope": "The scope",
    "firmware": "The firmware",
    "export": "An exported controller",
    "designs": "Design",
    "optimal": "The optimal designer",
    "analysis": "Analysis",
    "identification": "Identification",
    "measuring": "Measuring",
    "tuning": "Tuning",
    "tuning_machines": "Tuning belts and arms",
}
MARKS = {True: "yes", False: "**no**", None: ""}

if unknown := set(sys.argv[1:]) - set(SECTIONS):
    sys.exit(f"There is no benchmark {unknown.pop()}. They are: {', '.join(SECTIONS)}.")
for name in sys.argv[1:] or SECTIONS:
    print(f"\n## {SECTIONS[name]}\n\n| what | rstloop | beside | target | met |\n{'|---' * 5}|")
    for row in importlib.import_module(f"benchmarks.{name}").run():
        cells = row.what, row.ours, row.peer, row.target, MARKS[row.met]
        print(f"| {' | '.join(cells)} |", flush=True)
