"""Thresholds, sensitivity, figures and reports."""
