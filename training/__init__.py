"""Lightning classifiers, data sets and the `wetcow` command. Importing this package loads nothing else."""
