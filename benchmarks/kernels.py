"""Each compiled recursion beside the same loop in plain Python: `python -m benchmarks.kernels`."""

import time
import timeit
from functools import partial

import numpy as np

from pmutool.estimators.xia import kernels

STEPS = 100_000
LEAST_ACLMS_RATIO = 100


def seconds(call, repeat):
    return min(timeit.repeat(call, timer=time.process_time, number=1, repeat=repeat))


def main():
    rng = np.random.default_rng(0)
    turning = np.exp(2j * np.pi * np.arange(STEPS + 1) / 8.1)
    voltage = turning + 0.2 * turning.conj() + 1e-3 * rng.standard_normal(turning.size)
    step_sizes, w = np.full(STEPS, 0.1), complex(np.exp(2j * np.pi / 8))
    arguments = {
        kernels.clms: (voltage, step_sizes, w),
        kernels.lmp: (voltage, step_sizes, w, True),
        kernels.lmmp: (voltage, step_sizes / 2, step_sizes, w),
        kernels.aclms: (voltage, step_sizes, w, 0j),
    }
    print(f"{'kernel':8}{'plain ns/step':>15}{'compiled ns/step':>18}{'ratio':>7}  equal")
    ratios = {}
    for kernel, given in arguments.items():
        plain, compiled = (partial(way, *given) for way in (kernel.interpreted, kernel.compiled))
        equal = np.array_equal(plain(), compiled())
        plain_ns, compiled_ns = 1e9 / STEPS * seconds(plain, 3), 1e9 / STEPS * seconds(compiled, 50)
        ratio = ratios[kernel] = plain_ns / compiled_ns
        print(f"{kernel.__name__:8}{plain_ns:15.0f}{compiled_ns:18.1f}{ratio:7.0f}  {equal}")
    if ratios[kernels.aclms] < LEAST_ACLMS_RATIO:
        raise SystemExit(f"aclms is not {LEAST_ACLMS_RATIO} times faster compiled")


if __name__ == "__main__":
    main()
