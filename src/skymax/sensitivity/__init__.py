"""Averages over signals: effective fitting factors, β and its maps."""
