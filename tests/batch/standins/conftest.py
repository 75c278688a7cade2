"""The stand-ins are programs, which pytest must not import in search of doctests."""

collect_ignore_glob = ["*.py"]
