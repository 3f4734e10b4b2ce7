"""The `lsmor` command. Its files import NumPy and the rest only once a command runs."""

from lsmor.cli.app import main as main
