"""The commands that turn stored runs into figures, pages and exports."""

from station.cli import reporting, stats

COMMANDS = (stats.stats, reporting.report)
