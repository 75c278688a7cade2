"""The workflow's one exception. A bad study raises ValueError."""


class ClusterError(RuntimeError):
    """The cluster cannot do the work. Every cell that was finished is stored."""
