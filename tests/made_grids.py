"""Small grids for testing the solvers, and a slow dense continuation that shares no code with them."""

from dataclasses import replace

import numpy as np

from voltswarm.grid.model import PQ, PV, SLACK, plain_grid


def make_grid(branches, load, **changes):
    """Branches are (from, to, impedance) by position. Bus 0 is the slack unless `kind` says otherwise."""
    ends = np.array([branch[:2] for branch in branches], np.intp).reshape(-1, 2)
    impedance = np.array([branch[2] for branch in branches], complex)
    grid = replace(
        plain_grid("made", 1.0, np.array(load, complex), ends, impedance), dc=changes.pop("dc", False)
    )
    return replace(
        grid, **{name: np.array(value, getattr(grid, name).dtype) for name, value in changes.items()}
    )


def random_grid(seed, *, loops=0, generators=0, export=False):
    """A tree with taps, shunts and charging, to which loops, PV buses and export can be added."""
    random = np.random.default_rng(seed)
    size = int(random.integers(4, 16))
    ends = [(int(random.integers(max(0, bus - 4), bus)), bus) for bus in range(1, size)]
    ends += [tuple(random.choice(size, 2, replace=False)) for _ in range(loops)]
    ends = [pair[::-1] if random.random() < 0.3 else pair for pair in ends]
    count = len(ends)
    impedance = 0.03 * random.lognormal(size=count) * np.exp(1j * random.uniform(0.3, 1.5, count))
    load = 0.1 * random.lognormal(size=size) * np.exp(1j * random.uniform(-0.3, 0.8, size))
    if export:
        load *= np.where(random.random(size) < 0.6, -1, 1)
    kind = np.array([SLACK] + [PQ] * (size - 1))
    kind[random.choice(np.arange(1, size), generators, replace=False)] = PV
    return make_grid(
        [(*pair, z) for pair, z in zip(ends, impedance, strict=True)],
        load,
        kind=kind,
        generation=(kind == PV) * random.uniform(0, 0.3, size),
        setpoint=np.where(kind == PQ, 1, random.uniform(0.99, 1.02, size)),
        q_min=-random.uniform(0.1, 1, size),
        q_max=random.uniform(0.1, 1, size),
        shunt=(random.random(size) < 0.3) * random.uniform(0, 0.1, size) * (0.1 + 1j),
        charging=random.uniform(0, 0.02, count) * (0.05 + 1j),
        tap=np.where(random.random(count) < 0.2, random.uniform(0.96, 1.04, count), 1),
    )


def mismatch(grid, flow):
    return np.abs(flow.voltage * (grid.admittance @ flow.voltage).conj() - flow.injection).max()


def dense_newton(grid, injection, voltage):
    """Rectangular coordinates. None if it does not converge."""
    admittance, free, voltage = grid.admittance.toarray(), grid.kind != SLACK, voltage.copy()
    held = grid.kind == PV
    for _ in range(12):
        current = admittance @ voltage
        error = voltage * current.conj() - injection
        own, mutual = np.diag(current.conj()), voltage[:, None] * admittance.conj()
        power = np.hstack([own + mutual, 1j * (own - mutual)])
        magnitude = 2 * np.hstack([np.diag(voltage.real), np.diag(voltage.imag)])
        second = np.where(held, np.abs(voltage) ** 2 - np.abs(grid.setpoint) ** 2, error.imag)
        jacobian = np.vstack([power.real[free], np.where(held[:, None], magnitude, power.imag)[free]])
        change = np.linalg.solve(
            jacobian[:, np.tile(free, 2)], np.concatenate([error.real[free], second[free]])
        )
        voltage[free] -= change[: free.sum()] + 1j * change[free.sum() :]
        if np.abs(change).max() < 1e-10:
            return voltage
    return None


def creep(grid, until=np.inf):
    """Raise the load from nothing in steps that barely move the voltages. Returns the last step and state."""
    voltage, scale, extra = dense_newton(grid, 0 * grid.injection, grid.setpoint), 0.0, 0.1
    while extra > 1e-9 * scale and scale < until:
        trial = min(scale + extra, until)
        solved = dense_newton(grid, trial * grid.injection, voltage)
        if solved is None or np.abs(solved / voltage - 1).max() > 0.03:
            extra /= 4
        else:
            voltage, scale, extra = solved, trial, 1.5 * extra
    return scale, voltage
