"""Run the paper's studies and ours, then write the tables and figures of docs/reproduction.md.

Finished tasks are kept in benchmarks/results, so a run that was stopped goes on where it was.
Delete that folder after changing the package.
"""

import argparse
import json
import warnings
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed
from studies import tasks
from tqdm import tqdm

RESULTS = Path(__file__).parent / "results" / "reproduction.jsonl"


def name_of(function, arguments):
    return f"{function.__name__} {json.dumps(arguments, sort_keys=True)}"


def run(function, arguments):
    with warnings.catch_warnings():
        # Filled truncations and unconverged baselines are among the results.
        warnings.simplefilter("ignore")
        return {"task": name_of(function, arguments), "rows": [arguments | row for row in function(**arguments)]}


def finished():
    lines = RESULTS.read_text().splitlines() if RESULTS.exists() else []
    return {task["task"]: task["rows"] for task in (json.loads(line) for line in lines if line.endswith("]}"))}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one for each core")
    arguments = parser.parse_args()

    wanted, done = {name_of(*task): task for task in tasks(arguments.replicates)}, finished()
    pending = [delayed(run)(*task) for name, task in wanted.items() if name not in done]
    RESULTS.parent.mkdir(exist_ok=True)
    with RESULTS.open("a", buffering=1) as file:
        # Each result begins a line, so that one cut short by a crash spoils no other.
        for result in tqdm(Parallel(arguments.jobs, return_as="generator_unordered")(pending), total=len(pending)):
            file.write(f"\n{json.dumps(result)}")

    from report import write_page

    done = finished()
    write_page(pd.DataFrame([row for name in wanted for row in done[name]]))


if __name__ == "__main__":
    main()
