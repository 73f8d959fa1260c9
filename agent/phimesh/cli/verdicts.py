"""What a command says before and after an experiment, and the exit status that goes with it."""

from collections.abc import Iterable, Mapping
from typing import Any

import click

from phimesh.engine.errors import ExpectationError, listed
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.advice.warnings import advice
from phimesh.lab.results.recovery import recovery_in_words
from phimesh.lab.results.spans import fault_in_words
from phimesh.lab.results.verdicts import Verdicts, failed, in_words

MAX_FAULTS_SHOWN = 20


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)


def advise(scenario: BuiltScenario) -> None:
    warn(advice(scenario))


def show_faults(summary: Mapping[str, Any]) -> None:
    faults = summary["faults"]
    if faults:
        click.echo("Faults:")
    for fault in faults[:MAX_FAULTS_SHOWN]:
        span = f"round {fault['start']:,}" + (f" to {fault['stop']:,}" if fault["stop"] else "")
        what = fault_in_words(fault, width=100)
        click.echo(f"  {what}, from {span}: {recovery_in_words(fault, summary)}")
    if len(faults) > MAX_FAULTS_SHOWN:
        click.echo(f"  and {len(faults) - MAX_FAULTS_SHOWN:,} more, which the report lists")


def show(verdicts: Verdicts) -> None:
    for key, verdict in verdicts.items():
        mark = click.style("pass", "green") if verdict["passed"] else click.style("FAIL", "red")
        click.echo(f"  {mark}  {key}: {in_words(key, verdict)}")


def show_outcome(summary: Mapping[str, Any]) -> None:
    """Each fault with its time to recover, and each verdict."""
    show_faults(summary)
    if summary["expect"]:
        click.echo("Expectations:")
        show(summary["expect"])


def require(*verdicts: Verdicts) -> None:
    """End the command with status 3 if an expectation failed."""
    if keys := dict.fromkeys(key for one in verdicts for key in failed(one)):
        raise ExpectationError(listed(f"expect.{key}" for key in keys))
