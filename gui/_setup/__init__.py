"""The Set-up page: forms over a campaign file."""
