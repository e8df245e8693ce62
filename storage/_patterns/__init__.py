"""Antenna patterns in files."""
