"""What every command does alike: help in sections, and plain warnings and failures."""

import io
import sys
from typing import Any

import click

from twsf_xr.cli.flags import Section
from twsf_xr.cli.messages import plain_failures, plain_warnings


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [flag for flag in self.get_params(ctx) if isinstance(flag, click.Option)]
        for section in Section:
            flags = [flag for flag in options if getattr(flag, "section", Section.OWN) is section]
            if rows := [row for flag in flags if (row := flag.get_help_record(ctx))]:
                with formatter.section(section.value):
                    formatter.write_dl(rows)

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # A label need not fit the encoding of a pipe, which on Windows is a legacy one.
            sys.stdout.reconfigure(errors="backslashreplace")
        with plain_warnings(), plain_failures():
            return super().invoke(ctx)
