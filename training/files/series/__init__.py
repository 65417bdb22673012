"""Files and folders of series, with a reader for each format."""
