"""Check a run's answers. See docs/verification.md.

An allocation that meets the constraints (`equations`) bounds the optimum above, and any
multipliers (`dual`) bound it below. Where the two bounds meet, the allocation is optimal.
`answers` applies both to a point's draws, `trials` to a sample of a whole run, and `totals` checks
the run's tallies and statistics.

Where a file lacks draws or allocations, the kernels supply them again, but only as claims:
whether they hold is decided by `equations` and `dual`, which share nothing with the kernels.
"""

from mcsim._experiment.request import needs_code
from mcsim._results.notes import title
from mcsim._store.stored_run import StoredRun
from .report import Report
from .totals import check_columns, check_statistics
from .trials import check_trials


def verify(run: StoredRun, sample: int) -> Report:
    """Check up to `sample` trials, spread over the run, at every point and scheme."""
    if run.experiment.keep == "summary" and needs_code(run.experiment):
        report = _report_without_trials(run)
    else:
        report = check_trials(run, sample)
    check_statistics(report, run)
    check_columns(report, run)
    return report


def _report_without_trials(run: StoredRun) -> Report:
    report = Report(f"{title(run)}; checking none of them")
    report.notes.append(
        "Draws came from code of your own, which is never loaded, and --keep summary stores none. "
        "Not checked: any single trial; --keep energy stores them."
    )
    report.verdict = "The file is consistent, but no answer could be verified."
    return report
