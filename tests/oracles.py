"""The general model solved in two ways that share nothing with mcsim, nor use the dual.

`parameters` maps the names of a Scenario's fields to SI values, with `dvfs` as a word. A cost is
the energy plus `delay_weight` times the time at which the last node finishes.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import mpmath as mp
import numpy as np

NODES = ("user_{}_1", "user_{}_2", "relay_{}")
_NAMED_SHARES = {"proposed": (0, 1), "equal-time": (0, 1), "relay": (0, 0), "local": (1, 1)}


def _shares(scheme):
    return _NAMED_SHARES.get(scheme) or (float(scheme.removeprefix("fixed:")),) * 2


def per_node(parameters, name):
    return [parameters[node.format(name)] for node in NODES]


class _Stage(NamedTuple):
    """A radio or a CPU, which costs time * watts(bits / time)."""

    watts: Callable  # of a rate in bit/s: the weighted power and its first two derivatives
    top_rate: mp.mpf


def _stages(parameters, gains):
    """The three radios, the users' CPUs and the relay's CPU."""
    p = {name: mp.mpf(x) for name, x in parameters.items() if isinstance(x, float | int)}
    weights, limits = per_node(p, "weight"), per_node(p, "cpu")
    b, k = mp.ln2 / p["bandwidth"], p["cycles_per_bit"]

    def radio(node, gain):
        snr, weight = mp.mpf(float(gain)) / p["noise_power"], weights[node]
        circuit = weight * p["relay_circuit_power" if node == 2 else "user_circuit_power"]
        if not snr:
            return _Stage(lambda rate: (circuit, 0, 0), mp.mpf(0))
        unit = weight / (snr * p["amplifier_efficiency"])

        def watts(rate):
            growth = unit * mp.exp(b * rate)
            return growth - unit + circuit, b * growth, b * b * growth

        return _Stage(watts, mp.log1p(snr * per_node(p, "peak_power")[node]) / b)

    def cpu(nodes, word):
        heat = {n: weights[n] * per_node(p, "capacitance")[n] for n in nodes}
        top_rate = min(limits[n] for n in nodes) / k
        if parameters["dvfs"] in (word, "all"):
            cube = sum(heat.values()) * k**3
            return _Stage(lambda x: (cube * x**3, 3 * cube * x**2, 6 * cube * x), top_rate)
        per_bit = k * sum(heat[n] * limits[n] ** 2 for n in nodes)
        return _Stage(lambda rate: (per_bit * rate, per_bit, 0), top_rate)

    radios = [radio(*link) for link in enumerate((*gains[:2], min(gains[2:])))]
    return [*radios, cpu([0, 1], "users"), cpu([2], "relay")]


def _loads(parameters, shared):
    """The bits of each stage."""
    bits_1, bits_2 = mp.mpf(parameters["task_bits_1"]), mp.mpf(parameters["task_bits_2"])
    return [bits_1, bits_2, shared, shared, bits_1 + bits_2 - 2 * shared]


def _finish(times):
    return times[0] + times[1] + max(times[2] + times[3], times[4])


def _shortest_times(parameters, stages, shared, is_equal=False):
    pairs = zip(_loads(parameters, shared), stages, strict=True)
    t = [(n / s.top_rate if s.top_rate else mp.inf) if n else 0 for n, s in pairs]
    t[:3] = [max(t[:3])] * 3 if is_equal else t[:3]
    return t


def _leisurely_sending(parameters):
    """The seconds in which three slots carry both tasks each, at about 1 nat/s/Hz."""
    return 3 * (parameters["task_bits_1"] + parameters["task_bits_2"]) / parameters["bandwidth"]


def _roomy_start(parameters, stages, least, most, is_equal):
    """The stages' times, the shared bits and an end, strictly inside the constraints, or None."""
    deadline = parameters["deadline"]
    some_finish = _finish(_shortest_times(parameters, stages, least, is_equal))
    if some_finish == mp.inf:
        return None
    if parameters["delay_weight"]:
        deadline = min(deadline, 2 * some_finish + _leisurely_sending(parameters))

    def fastest(shared):
        times = _shortest_times(parameters, stages, shared, is_equal)
        return times, deadline - _finish(times)

    low, high = least, most
    for _ in range(200 if low < high else 0):
        left, right = (3 * low + 2 * high) / 5, (2 * low + 3 * high) / 5
        low, high = (left, high) if fastest(left)[1] < fastest(right)[1] else (low, right)
        # The search may stop once it is known to have found nine tenths of the room.
        if min(fastest(low)[1], fastest(high)[1]) > 0.9 * fastest((low + high) / 2)[1] > 0:
            break
    shared = (low + high) / 2
    times, room = fastest(shared)
    if not room > 0:
        return None
    portions = zip(times, (0.3, 0.3, 0.3, 0.05, 0.2), strict=True)
    return [time + room * portion for time, portion in portions], shared, deadline - room / 50


def _solve_linear(matrix, vector):
    """Elimination without pivots, for a positive definite matrix. mpmath's own is slow."""
    rows = [[*row, value] for row, value in zip(matrix, vector, strict=True)]
    for i, pivot in enumerate(rows):
        for row in rows:
            if row is not pivot and row[i]:
                factor = row[i] / pivot[i]
                row[i:] = [x - factor * y for x, y in zip(row[i:], pivot[i:], strict=True)]
    return [row[-1] / row[i] for i, row in enumerate(rows)]


def _interior_search(stages, loads, times, margins, point):
    """The least cost by Newton steps on a logarithmic barrier, to 1e-14.

    Loads, times and margins are affine: a row holds the slopes in `point`, then a constant.
    """
    size = len(point)

    def at(rows, y):
        return [mp.fdot(row, [*y, 1]) for row in rows]

    def cost(y):
        triples = zip(stages, at(loads, y), at(times, y), strict=True)
        return sum(time * stage.watts(bits / time)[0] for stage, bits, time in triples)

    def penalised(y, barrier):
        return cost(y) - barrier * mp.log(mp.fprod(at(margins, y)))

    def newton(y, barrier):
        slopes, curves = [], []
        for stage, load, time in zip(stages, loads, times, strict=True):
            bits, seconds = at([load, time], y)
            rate = bits / seconds
            watts, first, second = stage.watts(rate)
            slopes += [(first, load), (watts - rate * first, time)]
            curves.append((second / seconds, load - rate * time))
        for row, margin in zip(margins, at(margins, y), strict=True):
            slopes.append((-barrier / margin, row))
            curves.append((barrier / margin**2, row))
        descent = [-mp.fdot((x, row[i]) for x, row in slopes if row[i]) for i in range(size)]
        hessian = [
            [mp.fdot(scaled, (row[j] for _, row in used)) for j in range(size)]
            for i in range(size)
            for used in [[(x, row) for x, row in curves if row[i]]]
            for scaled in [[x * row[i] for x, row in used]]
        ]
        step = _solve_linear(hessian, descent)
        return np.array(step), mp.fdot(step, descent)

    point = np.array(point)
    barrier = cost(point) / 10
    for _ in range(3000):
        value = cost(point)
        if value < 1e-60:  # The least cost is nothing.
            return 0.0
        barrier = min(barrier, value / 10)
        step, decrement = newton(point, barrier)
        if decrement < barrier / 2:
            # At the barrier's own minimum, the cost is at most `barrier` too high for each margin.
            if barrier < 5e-16 * value:
                return float(value)
            barrier /= 100
            continue
        changes = [mp.fdot(row, [*step, 0]) for row in margins]
        pairs = zip(at(margins, point), changes, strict=True)
        limits = [margin / -change for margin, change in pairs if change < 0]
        longest = 0.99 * min(limits, default=mp.inf)
        length, before = min(longest, 1), penalised(point, barrier)
        while (after := penalised(point + length * step, barrier)) >= before:
            length /= 2
        # Far up an exponential, Newton's steps are much too short.
        while decrement > value / 4 and 2 * length < longest:
            before, after = after, penalised(point + 2 * length * step, barrier)
            if after >= before:
                break
            length *= 2
        point = point + length * step
    raise AssertionError("the oracle did not converge")


def primal_search(parameters, gains, scheme="proposed"):
    """The least cost, from a search over the five stages' times and the broadcast bits.

    With a delay weight the end of the exchange is a variable too, and otherwise the deadline.
    """
    if scheme == "binary":
        return min(primal_search(parameters, gains, name) for name in ("relay", "local"))
    with mp.workdps(60):
        stages, is_equal = _stages(parameters, gains), scheme == "equal-time"
        shorter = mp.mpf(min(parameters["task_bits_1"], parameters["task_bits_2"]))
        least, most = (shorter * share for share in _shares(scheme))
        most = most if stages[2].top_rate else least
        start = _roomy_start(parameters, stages, least, most, is_equal)
        if start is None:
            return np.inf
        first_times, first_shared, first_end = start
        weight, deadline = parameters["delay_weight"], parameters["deadline"]
        point = first_times[2 * is_equal :] + [first_end] * bool(weight)
        point += [first_shared] * (least < most)
        *variables, one = np.eye(len(point) + 1, dtype=int).astype(object) * mp.mpf(1)
        times = (variables[:1] * 2 * is_equal + variables)[:5]
        shared = variables[-1] if least < most else one * least
        fixed, slopes = _loads(parameters, 0), (0, 0, 1, 1, -2)
        loads = [one * bits + shared * slope for bits, slope in zip(fixed, slopes, strict=True)]
        end = variables[5 - 2 * is_equal] if weight else one * deadline
        left = end - times[0] - times[1]
        margins = [left - times[2] - times[3], left - times[4]]
        if weight:  # Waiting is a stage with no bits, whose power is the weight.
            stages.append(_Stage(lambda _: (weight, 0, 0), mp.inf))
            loads.append(one * 0)
            times.append(end)
        if weight and deadline < np.inf:
            margins.append(one * deadline - end)
        if least < most:
            margins += [shared - one * least, one * most - shared]
        for stage, load, time in zip(stages, loads, times, strict=True):
            margins.append(time - load / stage.top_rate if stage.top_rate else time)
        return _interior_search(stages, loads, times, margins, point)


def _least_of_convex(function, low, high):
    for _ in range(150):
        left, right = (3 * low + 2 * high) / 5, (2 * low + 3 * high) / 5
        low, high = (left, high) if function(left) > function(right) else (low, right)
    return function(high)


def decision_cost(parameters, gains, share, tau):
    """The least cost of a share and three slot times, or inf if they break a limit."""
    with mp.workdps(60):
        shorter = min(parameters["task_bits_1"], parameters["task_bits_2"])
        shared = mp.mpf(float(share)) * shorter
        stages, loads = _stages(parameters, gains), _loads(parameters, shared)
        slots = [mp.mpf(float(time)) for time in tau]
        weight, deadline = parameters["delay_weight"], parameters["deadline"]

        def cost(end):
            left = end - slots[0] - slots[1]
            total, times = weight * end, [*slots, left - slots[2], left]
            for stage, bits, time in zip(stages, loads, times, strict=True):
                if time < 0 or (bits and (not time or bits / time > stage.top_rate)):
                    return mp.inf
                total += time * stage.watts(bits / time)[0] if time else 0
            return total

        if not weight:
            return float(cost(deadline))
        earliest = _finish([*slots, *_shortest_times(parameters, stages, shared)[3:]])
        some_cost = cost(min(2 * earliest, deadline))
        if some_cost == mp.inf:
            return np.inf
        return float(_least_of_convex(cost, earliest, min(some_cost / weight, deadline)))


def conic(p, gains, scheme="proposed"):
    """The least cost in the paper's own variables. NaN if CVXPY is unsure."""
    if scheme == "binary":
        return np.min([conic(p, gains, name) for name in ("relay", "local")])
    bits = np.array([p["task_bits_1"], p["task_bits_2"]])
    snrs = np.array([*gains[:2], min(gains[2:])]) / p["noise_power"]
    weights, limits, peaks = (np.array(per_node(p, x)) for x in ("weight", "cpu", "peak_power"))
    heat = weights * per_node(p, "capacitance")
    circuits = np.array([p["user_circuit_power"]] * 2 + [p["relay_circuit_power"]])
    least, most = np.multiply(_shares(scheme), bits.min())
    unit = p["deadline"]  # of time
    if p["delay_weight"]:
        unit = min(unit, _leisurely_sending(p) + p["cycles_per_bit"] * bits.sum() / limits.sum())
    alpha, tau, bound = cp.Variable(2), cp.Variable(4, nonneg=True), cp.Variable(3)
    shared = (1 - alpha[0]) * bits[0]
    constraints = [
        (1 - alpha[0]) == (1 - alpha[1]) * bits[1] / bits[0],
        1 - alpha[0] >= least / bits[0],
        1 - alpha[0] <= most / bits[0],
        *([cp.sum(tau) <= p["deadline"] / unit] if p["deadline"] < np.inf else []),
        *([tau[0] == tau[1], tau[1] == tau[2]] if scheme == "equal-time" else []),
    ]
    for slot, amount in enumerate([*bits, shared]):
        nats = amount * np.log(2) / p["bandwidth"] / unit
        constraints.append(cp.ExpCone(nats, tau[slot], bound[slot]))
        if np.isfinite(peaks[slot]):
            constraints.append(nats <= tau[slot] * np.log1p(peaks[slot] * snrs[slot]))
    watts = weights / snrs / p["amplifier_efficiency"]
    cost = unit * ((bound - tau[:3]) @ watts + tau[:3] @ (weights * circuits))
    cost += unit * p["delay_weight"] * cp.sum(tau)
    # Each user has a speed of its own here, which checks that one for both loses nothing.
    jobs = [(shared, tau[3], "users")] * 2 + [(alpha @ bits, tau[2] + tau[3], "relay")]
    usual = p["cycles_per_bit"] * bits.mean() / unit
    scale = unit * (watts.max() + weights @ circuits + p["delay_weight"])
    for node, (amount, time, word) in enumerate(jobs):
        cycles = amount / bits.mean()  # in units of time at the usual speed
        constraints.append(cycles * usual / limits[node] <= time)
        if p["dvfs"] in (word, "all"):
            cubed, joules = cp.Variable(), heat[node] * usual**3 * unit
            constraints.append(cp.PowCone3D(cubed, time, cycles, 1 / 3))
            cost += joules * cubed
        else:
            joules = heat[node] * limits[node] ** 2 * usual * unit
            cost += joules * cycles
        scale += joules
    # The first answer gives the scale for the second, since the tolerances are partly absolute.
    for _ in range(2):
        problem = cp.Problem(cp.Minimize(cost / scale), constraints)
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        except cp.SolverError:
            return np.nan
        if problem.status != "optimal":
            return np.inf if problem.status == "infeasible" else np.nan
        scale *= problem.value
        if problem.value > 0.1 or scale <= 0:
            break
    return scale
