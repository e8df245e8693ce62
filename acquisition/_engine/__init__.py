"""Checking, running and resuming a campaign: what is measured when, and where it is stored."""
