"""The commands that turn stored runs into figures, pages and exports."""

from station.cli import drift, gauge, reporting, stats

COMMANDS = (stats.stats, reporting.report, reporting.export, gauge.gauge, drift.drift)
