"""How many trials go into a round, and how many points into a tile.

Both are as large as time and memory allow: a tile must end soon, so that a stop is noticed, and a
round must end soon, so that it can be committed. Neither size changes a trial or a count.
"""

import math

from mcsim._experiment.experiment import Experiment
from mcsim._experiment.sampler import Sampler
from mcsim._model.links import LINKS
from mcsim._model.schemes import SOLVER_OPTIONS
from mcsim._store.writer import TILES_IN_FLIGHT
from mcsim_kernels.driver.job import bytes_per_solve
from mcsim_kernels.driver.tally_format import CHUNK

_TILE_SECONDS = 0.4
_ROUND_SECONDS = 2.5
# Every round unpacks, packs and commits all histograms, at some 12 ns a byte. A large sweep's
# rounds grow with them, or it would do little else.
_ROUND_SECONDS_PER_PACKED_BYTE = 80e-9
_LAST_ROUND_ALLOWANCE = 1.5  # by which a round may outlast its time, if that spares a short one
_FIRST_GROWTH = 4  # of tiles, while some points have yet to be timed
_BUFFER_BYTES_PER_THREAD = 30 << 20
_MAX_SLICE = 64 * CHUNK
_MAX_ROUND = 1 << 22
_DRAWN_NUMBERS = 1 << 22  # in a round of many channels or distributions
_TASKS_PER_THREAD = 8
_OWN_SOLVER_SECONDS = 2e-3  # a guess for one draw of a user's solver, until it is measured
_OWN_SOLVER_LEAST_DRAWS = 16
_OWN_SOLVER_ANSWERS = 1 << 20  # They wait until their tile is tallied, at up to 176 bytes each.
_SMALL_RUN = 32  # times the least draws of a solver. Starting the pool would take longer.


class Sizing:
    """It starts from the solver's typical speed, and then follows the measured one."""

    def __init__(self, experiment: Experiment, sampler: Sampler, threads: int) -> None:
        self._sampler, self._threads = sampler, threads
        self._points, self._schemes = experiment.shape
        # A policy can be far slower than the run's solver.
        solvers = (
            SOLVER_OPTIONS.values() if experiment.policies else [SOLVER_OPTIONS[experiment.solver]]
        )
        self.least_draws = min(solver.least_draws for solver in solvers)
        self._slowest_solve = max(solver.seconds for solver in solvers)
        self._most_solves = math.inf  # in a tile, whatever it keeps
        if experiment.solvers:  # It is called on one thread, while the others wait.
            self._most_solves = _OWN_SOLVER_ANSWERS * self._schemes / len(experiment.solvers)
            self.least_draws = _OWN_SOLVER_LEAST_DRAWS
            self._slowest_solve = _OWN_SOLVER_SECONDS * threads
        self._mean_solve = self._slowest_solve
        self._is_timed = False
        self.start_round()

        # With few points, each one's trials are sliced so that every thread has work.
        self.slices = min(threads, math.ceil(_TASKS_PER_THREAD * threads / self._points))
        self._least_tile = min(self._points, math.ceil(threads / self.slices))

        self.tiles_in_flight = 1 if experiment.keep == "summary" else TILES_IN_FLIGHT
        self.tile_bytes = threads * _BUFFER_BYTES_PER_THREAD // self.tiles_in_flight
        solve_bytes = bytes_per_solve(experiment.keep == "all", experiment.has_delay_weight)
        self._tile_solves = self.tile_bytes // solve_bytes
        # Batches and the cost's components are tallied from the results of a whole tile.
        has_second_pass = experiment.may_be_dependent or experiment.has_delay_weight
        self._needs_costs = experiment.keep != "summary" or has_second_pass

        # However many rounds of draws wait for the writer, they take the same memory.
        longest = min(2 * _MAX_SLICE // (self.tiles_in_flight + 1) * self.slices, _MAX_ROUND)
        rows = sampler.rows()
        self.drawn_numbers = min(rows * longest, max(_DRAWN_NUMBERS, len(LINKS) * longest))
        if rows * CHUNK > self.drawn_numbers:  # Then each tile has its own points' draws alone.
            rows = sampler.rows(self._least_tile)
        self._max_round = min(longest, self.drawn_numbers // rows)

    def is_small(self, trials: int) -> bool:
        """Whether a run of this length is done before Numba's pool would have started."""
        return self._points * self._schemes * trials < _SMALL_RUN * self.least_draws

    def round_length(self, trials_left: int, packed_bytes: int) -> int:
        seconds = max(_ROUND_SECONDS * self._threads, _ROUND_SECONDS_PER_PACKED_BYTE * packed_bytes)
        in_time = seconds / (self._mean_solve * self._points * self._schemes)
        longest = min(
            _TILE_SECONDS / self._slowest_solve * self.slices / self._schemes,
            self._tile_solves / (self._least_tile * self._schemes),
            self._max_round,
            self._most_solves / (self._least_tile * self._schemes),
        )
        if trials_left <= min(_LAST_ROUND_ALLOWANCE * in_time, longest):
            return trials_left
        length = min(in_time, longest)
        unit = CHUNK if length >= CHUNK else self.least_draws
        return max(int(length) // unit, 1) * unit

    def next_tile(self, points_left: range, trials: int) -> range:
        """The first of some tiles of about one size, as a short last one would seem slow."""
        length, least = self._tile_length(trials), self._least_tile
        while length > least and self._sampler.rows(length) * trials > self.drawn_numbers:
            length = max(length // 2 // least, 1) * least
        tiles = math.ceil(len(points_left) / length)
        return points_left[: math.ceil(len(points_left) / tiles / least) * least]

    def pilot_tile_length(self, trials: int) -> int:
        """A pilot needs every point's costs, whatever the run keeps."""
        return min(self._tile_length(trials), self._tile_solves // (trials * self._schemes))

    def _tile_length(self, trials: int) -> int:
        solves_per_point = max(trials, self.least_draws) * self._schemes
        solves = min(_TILE_SECONDS * self._threads / self._slowest_solve, self._most_solves)
        if self._needs_costs or self._threads * solves_per_point > self._tile_solves:
            solves = min(solves, self._tile_solves)
        return max(int(solves // solves_per_point // self._least_tile), 1) * self._least_tile

    def keeps_costs(self, points: int) -> bool:
        """If not, a tile's costs take a row for each thread, and not for each point."""
        return self._needs_costs or points < self._threads

    def start_round(self) -> None:
        self._round_seconds = 0.0
        self._slowest_in_round = 0.0
        # The first round's solves may be quicker than guessed, but its tiles grow only so far.
        self._fastest_assumed = self._slowest_solve / (1 if self._is_timed else _FIRST_GROWTH)

    def note_tile(self, points: range, solved_cells: int, seconds_per_trial: float) -> None:
        """The slowest tile sets the size of all, since the mean hides the slower points."""
        seconds = seconds_per_trial * self._threads
        self._round_seconds += seconds
        self._mean_solve = self._round_seconds / (points.stop * self._schemes)
        if solved_cells:
            self._slowest_in_round = max(self._slowest_in_round, seconds / solved_cells)
        self._slowest_solve = max(self._slowest_in_round, self._fastest_assumed)

    def end_round(self) -> None:
        self._slowest_solve = self._slowest_in_round or self._mean_solve
        self._is_timed = True
