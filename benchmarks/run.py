"""Runs the benchmarks and prints Markdown tables. Exit 1 if a target is missed.

pip install ".[bench]" && python benchmarks/run.py [PART ...]
"""

import sys

import measure
from against_peers import batches, calls_and_searches, general_plants
from coupled import coupled_plants
from fits import fit_times, fits
from fitted_equations import fitted_equations
from friction import friction
from live_page import live_page
from process import whole_command
from sampled import sampled
from scaling import growth, large_batch, long_delays
from tail import random_designs, slow_designs
from whole_runs import whole_runs
from work_precision import work_precision

PARTS = {
    part.__name__: part
    for part in (
        batches,
        general_plants,
        coupled_plants,
        work_precision,
        calls_and_searches,
        growth,
        long_delays,
        sampled,
        friction,
        large_batch,
        whole_runs,
        slow_designs,
        random_designs,
        whole_command,
        live_page,
        fits,
        fit_times,
        fitted_equations,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()}: choose from {', '.join(PARTS)}")
    measure.write_bytecode()
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
    if measure.misses:
        sys.exit(f"\nMissed: {', '.join(measure.misses)}")
