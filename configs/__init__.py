"""One YAML file for each experiment; `--config NAME` finds them here."""
