"""Each process's memory over 10,000 samples of a deployment. On the wall clock this takes ten minutes."""

from benchmarks.deployments import observe
from benchmarks.harness import Comparison

SAMPLES, SAMPLE_S, WALL_S = 10_000, 300, 0.06
# SQLite's page cache fills to 2 MB and then stays, which the allowance covers.
ALLOWED_GROWTH = 1.05


def measure() -> list[Comparison]:
    scenario = {
        "grid": "synthetic:3",
        "duration": SAMPLES * SAMPLE_S,
        "sample_period": SAMPLE_S,
        "load": {"profile": "residential", "variation": 0.05},
        "coordinator": {"every": 100 * SAMPLE_S},
    }
    seen = observe(scenario, speed=SAMPLE_S / WALL_S, processes=1)
    if len(seen.timeline) != SAMPLES or seen.exact.mean() < 0.5:
        raise AssertionError(f"only {seen.exact.sum()} of {len(seen.timeline)} samples were whole and exact")
    return [
        Comparison(
            f"memory of {process} in a deployment, samples 9,000 to 10,000",
            seen.megabytes(process, 9_000, 10_000),
            "itself, samples 1,000 to 2,000",
            seen.megabytes(process, 1_000, 2_000),
            "MB",
            ALLOWED_GROWTH,
            "at most",
            f"{seen.exact.mean():.1%} of samples whole and exact, at {1000 * WALL_S:.0f} ms each",
        )
        for process in sorted(seen.memory)
    ]
