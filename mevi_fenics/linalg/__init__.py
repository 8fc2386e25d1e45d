"""One solver protocol, and its back ends."""
