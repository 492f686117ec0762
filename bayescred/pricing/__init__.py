"""Schedules, legs and quotes."""
