"""Counted and predicted rates of false alarms, and the thresholds that follow."""
