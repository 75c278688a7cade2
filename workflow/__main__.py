"""``python -m workflow`` is ``kpz``. Batch jobs use it, since their PATH may lack the command."""

from workflow._cli import main

if __name__ == "__main__":
    main(prog_name="kpz")
