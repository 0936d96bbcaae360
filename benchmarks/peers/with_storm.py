"""Storm's answer for four equal parallel queues: `python with_storm.py LEVEL` prints the probability and the seconds.

It runs as a process of its own, so that its memory can be measured and is given back.
"""

import sys
import tempfile
import time
from pathlib import Path

import stormpy

QUEUES = range(1, 5)


def program(level: int) -> str:
    """The chain from a cycle's first arrival, which by symmetry is at the first queue."""
    lines = ["ctmc", "formula total = " + " + ".join(f"x{i}" for i in QUEUES) + ";", "module queues"]
    lines += [f"x{i} : [0..{level}] init {int(i == 1)};" for i in QUEUES]
    lines += [f"[] total > 0 & total < {level} -> 0.05 : (x{i}' = x{i} + 1);" for i in QUEUES]
    lines += [f"[] x{i} > 0 & total < {level} -> 0.2 : (x{i}' = x{i} - 1);" for i in QUEUES]
    return "\n".join([*lines, "endmodule", f'label "full" = total = {level};', ""])


def overflow(level: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "parallel.sm")
        path.write_text(program(level))
        chain = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    properties = stormpy.parse_properties('P=? [F "full"]', chain)
    model = stormpy.build_model(chain, properties)
    # The default settings: a bare `Environment()` gets tiny probabilities wrong.
    result = stormpy.model_checking(model, properties[0], only_initial_states=True)
    return float(result[model.initial_states[0]])


if __name__ == "__main__":
    start = time.perf_counter()
    probability = overflow(int(sys.argv[1]))
    print(probability, time.perf_counter() - start)
