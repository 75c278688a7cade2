"""The error that the store raises."""


class StudyError(ValueError):
    """A folder is not the study that was expected, is damaged, or is in use."""
