"""What is summed over each batch of trials, where draws may be dependent. Imports no Numba."""

# Each threshold is a cost near this quantile. Some lie between those that are reported, since a
# pilot of dependent draws can be far off.
THRESHOLD_LEVELS = (0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.997)
BATCH_SUMS = (
    *(f"up_to_threshold_{n}" for n in range(len(THRESHOLD_LEVELS))),
    *("feasible", "trials", "cost", "paired", "saved"),
)
FEASIBLE, TRIALS, COST, PAIRED, SAVED = range(len(THRESHOLD_LEVELS), len(BATCH_SUMS))
