"""`metahunt --help` beside importing Typer and Rich: python -m benchmarks.startup"""

import argparse
import os
import resource
import subprocess
import sys
from statistics import median

MOST_RATIO = 2
COMMANDS = {
    "importing Typer and Rich": ["-c", "import typer, rich"],
    "metahunt --help": ["-m", "metahunt_cli", "--help"],
    # Typer itself loads pydantic to read any subcommand.
    "metahunt analysis fit --help": ["-m", "metahunt_cli", "analysis", "fit", "--help"],
}


def processor_time(arguments: list[str]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    # An installed package has its bytecode, as Typer has. A checkout must be let to write it.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, *arguments]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=environment)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one round, and no verdict")
    quick = parser.parse_args().quick
    rounds = [list(map(processor_time, COMMANDS.values())) for _ in range(1 if quick else 21)]
    times = dict(zip(COMMANDS, map(median, zip(*rounds, strict=True)), strict=True))
    ratios = {name: taken / times["importing Typer and Rich"] for name, taken in times.items()}
    for name, taken in times.items():
        print(f"{name}: {taken:.3f} s, ratio {ratios[name]:.2f}")
    if not quick and ratios["metahunt --help"] > MOST_RATIO:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
