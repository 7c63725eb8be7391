"""Prints a result for people."""

from pathlib import Path

from fahad_hil.cli.terminal.console import print_table, print_within
from fahad_hil.comparisons.score import Score
from fahad_hil.estimation import Result
from fahad_hil.printing.values import SCREEN_COLUMNS, duration_text, warning_lines
from fahad_hil.recording import layout
from fahad_hil.recording.layout import Manifest
from fahad_hil.report.summary import FirstScreen
from fahad_hil.workflows.measure import Run


def print_first_screen(screen: FirstScreen) -> None:
    if screen.rows:
        print_table(screen.header, screen.rows, widest=SCREEN_COLUMNS)
    print_within(
        SCREEN_COLUMNS,
        " ".join(screen.notes) if screen.rows else "No source found.",
        "",
        screen.verdict,
        *screen.remarks,
        *warning_lines(screen.warnings),
        *filter(None, [screen.advice]),
    )


def print_result(result: Result, scored: Score | None, origin: Path) -> None:
    manifest = Manifest.load(origin) if (origin / layout.MANIFEST).is_file() else None
    print_first_screen(FirstScreen.of(result, scored))
    if manifest and manifest.emulated:
        print("Simulated, on emulated instruments.")


def print_run(run: Run) -> None:
    if run.result:
        print_result(run.result, run.score, run.run_dir)
    if run.why_no_directions:
        print_within(SCREEN_COLUMNS, run.why_no_directions)
    if Manifest.load(run.run_dir).mock:
        print(f"Simulated. A real bench would take about {duration_text(run.duration_s)} for the scan alone.")
    print(f"Recorded {run.captures:,} captures in {run.run_dir}")
    if (run.run_dir / layout.REPORT).exists() and not (run.run_dir / layout.OUTDATED).exists():
        print(f"Report: {run.run_dir / layout.REPORT}")
