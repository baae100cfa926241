"""Lets `python -m pwlsym` stand for the command."""

from pwlsym.cli.app import main

main()
