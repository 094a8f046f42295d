"""`python -m rig.commands` is `cellrig`. The log-on task runs it so, under a Python that opens no console."""

from rig.commands import main

if __name__ == "__main__":
    main()
