"""All that is computed of a session's scans. The pipeline runs it; the report and GUI show it."""

__all__: list[str] = []
