"""Judging, while a scan is measured, whether its paths are known yet."""

from chansounder.processing.depth._judge import DepthJudge, DepthVerdict

__all__ = ["DepthJudge", "DepthVerdict"]
