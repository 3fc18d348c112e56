"""Tell what mcsim wrote into a result file from what its user has added."""

from collections.abc import Iterable

import h5py

from mcsim._stats.statistics import statistic_of

# Later versions only add names, which the user of an older file was free to take.
_VERSION_1_OBJECTS = """
    point scheme link trial fading energy status summary tallies
    alpha_1 alpha_2 tau_1 tau_2 tau_3 tau_4 power_1 power_2 power_relay
    deadline bandwidth noise_power noise_density task_bits_1 task_bits_2 cycles_per_bit user_cpu
    relay_cpu user_capacitance relay_capacitance mean_gain_1 mean_gain_2 user_peak_power
    relay_peak_power distance relay_position path_loss_exponent reference_gain
    trials optimal infeasible not_converged overflow all_local all_relay split shortest_deadline
    median median_low median_high mean mean_low mean_high outage outage_low outage_high
    p05 p05_low p05_high p95 p95_low p95_high p99 p99_low p99_high saving saving_trials
    alpha_1_mean alpha_2_mean tau_1_mean tau_2_mean tau_3_mean tau_4_mean
    power_1_median power_2_median power_relay_median
    byte count counts end extremes histogram_ends histograms quantity sum sums term
"""
_ADDED_IN_VERSION_2 = """
    task_bits mean_gain user_cpu_1 user_cpu_2 user_capacitance_1 user_capacitance_2
    user_peak_power_1 user_peak_power_2 user_weight user_weight_1 user_weight_2 relay_weight
    user_circuit_power relay_circuit_power amplifier_efficiency dvfs origins
    cpu_1 cpu_2 cpu_relay cpu_1_mean cpu_2_mean cpu_relay_mean
    computing_energy_1 computing_energy_2 computing_energy_relay
    computing_energy_1_mean computing_energy_2_mean computing_energy_relay_mean
    transmit_energy_1 transmit_energy_2 transmit_energy_relay
    transmit_energy_1_mean transmit_energy_2_mean transmit_energy_relay_mean
    saved_by_proposed saved_by_proposed_low saved_by_proposed_high saved_by_proposed_trials
"""
_OLD_OBJECTS = {
    1: _VERSION_1_OBJECTS.split(),
    2: (_VERSION_1_OBJECTS + _ADDED_IN_VERSION_2).split(),
}
_ADDED_IN_VERSION_4 = ("/summary/effective_trials", "/summary/tallies/batches")
_ATTRIBUTES_ADDED_IN_VERSION_5 = ("in_dbm", "fade_length")
_OLD_ATTRIBUTES = """
    format format_version seed trials first_trial total_trials solver keep settings versions
    command shard precision ended_by channels units flag_values flag_meanings CLASS NAME
"""


class OwnNames:
    """The names in `current`, a file as mcsim writes it, that format `version` had too."""

    def __init__(self, current: h5py.File, version: int, absent: Iterable[str]) -> None:
        self._current = current
        self._version = version
        self._of_later_outputs = {
            path for name in absent for path in (f"/{name}", f"/summary/{statistic_of(name)}")
        }

    def has_object(self, path: str) -> bool:
        if self._version in _OLD_OBJECTS and path.split("/")[-1] not in _OLD_OBJECTS[self._version]:
            return False
        if self._version < 4 and path in _ADDED_IN_VERSION_4:
            return False
        return path in self._current and path not in self._of_later_outputs

    def has_attribute(self, path: str, name: str) -> bool:
        if self._version in _OLD_OBJECTS and name not in _OLD_ATTRIBUTES.split():
            return False
        if self._version < 5 and name in _ATTRIBUTES_ADDED_IN_VERSION_5:
            return False
        return name in self._current[path].attrs
