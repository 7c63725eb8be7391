"""Prints a comparison, or a series of runs, for people."""

from fahad_hil.bench.messages import counted
from fahad_hil.cli.terminal.console import print_table
from fahad_hil.comparisons import tables
from fahad_hil.comparisons.comparison import Comparison
from fahad_hil.files import quoted
from fahad_hil.printing.values import duration_text
from fahad_hil.recording.layout import Manifest
from fahad_hil.workflows.series import Series


def print_comparison(comparison: Comparison) -> None:
    """With curves, a long list of runs is left to the page and the CSV file."""
    entries = comparison.first.entries
    if not comparison.curves or len(comparison.entries) <= tables.MOST_LISTED:
        for method, part in comparison.by_method.items():
            _print_runs(part, method if len(comparison.by_method) > 1 else None)
    if comparison.by and comparison.curves:
        print_table(*tables.curve_table(comparison.curves, comparison.by))
    if comparison.differing_settings not in ([], ["seed"]):
        print()
        print_table(*tables.settings_table(entries, comparison.differing_settings), numbers=False)
    header, notes = tables.notes_table(entries)
    if notes:
        print()
        print_table(header, [[runs, tables.printable(text)] for runs, text in notes], numbers=False)
    print(f"\n{comparison.summary}")
    for remark in comparison.remarks:
        print(remark)
    if simulated := [run for run, entry in enumerate(entries, 1) if entry.simulated]:
        print(f"Simulated: {'run' if len(simulated) == 1 else 'runs'} {tables.numbers_text(simulated)}.")


def _print_runs(comparison: Comparison, method: str | None) -> None:
    if method:
        print(f"With {method}:")
    print_table(*tables.source_table(comparison.names, comparison.entries))
    if comparison.scatter:
        print("\nRepeated sources, with their mean directions:")
        print_table(*tables.scatter_table(comparison.scatter))
    if comparison.curves:
        print()


def print_series(series: Series) -> None:
    if any(entry.result or entry.problem for entry in series.comparison.entries):
        print_comparison(series.comparison)
    if Manifest.load(series[0].run_dir).mock:
        print(f"A real bench would take about {duration_text(series.duration_s)} for the scans alone.")
    print(f"Recorded {counted(len(series), 'run')}, {series.captures:,} captures in all, in {series.run_dir}")
    print(f"For plots: fahad-hil compare {quoted(series.run_dir)} --out comparison.html")
