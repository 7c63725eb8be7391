"""What a whole campaign would cost, and what each of its conditions would achieve."""

from dataclasses import dataclass
from typing import Any

from fahad_hil.bench.overrides import value_text
from fahad_hil.bench.power import snr_at_power_db
from fahad_hil.calibration.coupling import measurement_gains
from fahad_hil.estimation.core import one_blas_thread
from fahad_hil.printing.values import Printed, Sheet, cell, duration_text, warning_lines
from fahad_hil.workflows.campaign import Campaign, naming_condition
from fahad_hil.workflows.forecast.one_run import forecast
from fahad_hil.workflows.forecast.result import Forecast
from fahad_hil.workflows.prepare import prepared_for


@dataclass(frozen=True, repr=False)
class CampaignForecast(Printed):
    """What `plan` returns with `vary` or `repeat`. The numbers are sums over all the runs."""

    runs: int
    captures: int
    duration_s: float
    total_s: float
    disk_bytes: int
    settings: list[dict[str, Any]]  # the varied keys of each condition
    conditions: list[Forecast]

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(warning for each in self.conditions for warning in each.warnings))

    @property
    def summary(self) -> str:
        return (
            f"Runs: {self.runs:,}. They take about {duration_text(self.total_s)} without homing, and "
            f"{self.disk_bytes / 1e6:,.1f} MB for {self.captures:,} captures."
        )

    @property
    def columns(self) -> dict[str, list[str]]:
        keys = dict.fromkeys(key for each in self.settings for key in each)
        return {
            **{key: [value_text(each.get(key)) for each in self.settings] for key in keys},
            "stops": [f"{each.stops:,}" for each in self.conditions],
            "captures": [f"{each.captures:,}" for each in self.conditions],
            "a run takes": [duration_text(each.total_s) for each in self.conditions],
            "SNR (dB)": [f"{each.snr_db:g}" for each in self.conditions],
            "± (°)": [cell(each.expected_deg, ".2g") for each in self.conditions],
        }

    def as_json(self) -> dict[str, Any]:
        totals = ("runs", "captures", "duration_s", "total_s", "disk_bytes", "warnings")
        conditions = [
            {"settings": settings, **expected.as_json()}
            for settings, expected in zip(self.settings, self.conditions, strict=True)
        ]
        return {**{key: getattr(self, key) for key in totals}, "conditions": conditions}

    def _sheet(self) -> Sheet:
        return Sheet.of_columns(self.summary, self.columns, warning_lines(self.warnings))


def campaign_forecast(campaign: Campaign, snr_db: float, duty: float | None) -> CampaignForecast:
    costs = campaign.checked_costs(range(campaign.runs)).values()
    forecasts = []
    for number, condition in enumerate(campaign.conditions):
        bench = campaign.bench_of(number)
        with naming_condition(condition), one_blas_thread():
            prepared = prepared_for(bench, measurement_gains(bench))
            forecasts.append(forecast(prepared, snr_at_power_db(bench, snr_db), duty))
    return CampaignForecast(
        runs=campaign.runs,
        captures=sum(cost.captures for cost in costs),
        duration_s=round(sum(cost.duration_s for cost in costs), 1),
        total_s=round(sum(cost.total_s for cost in costs), 1),
        disk_bytes=sum(each.disk_bytes for each in forecasts) * campaign.runs // len(forecasts),
        settings=[condition.varied for condition in campaign.conditions],
        conditions=forecasts,
    )
