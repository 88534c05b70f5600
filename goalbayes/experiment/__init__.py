"""From a config to results: the one place that knows all the other packages."""
