"""The steps of a study: fitting factors, backgrounds, thresholds and sensitivity."""
