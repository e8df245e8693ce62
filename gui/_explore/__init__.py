"""The Explore page: a session and its results."""
