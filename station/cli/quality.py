"""The commands that turn stored runs into figures, pages and exports."""

COMMANDS = ()
