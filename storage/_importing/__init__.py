"""From other programs' files and folders to scans and sessions."""
