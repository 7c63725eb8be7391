"""The report page, and its plots for any matplotlib axis. Nothing here uses pyplot or changes its settings."""

from fahad_hil.report.array_plots import plot_covariance, plot_virtual_array
from fahad_hil.report.direction_plots import plot_source, plot_spectrum
from fahad_hil.report.fit_plots import plot_captures, plot_eigenvalues
from fahad_hil.report.network_plots import plot_calibration

__all__ = [
    "plot_calibration",
    "plot_captures",
    "plot_covariance",
    "plot_eigenvalues",
    "plot_source",
    "plot_spectrum",
    "plot_virtual_array",
]
