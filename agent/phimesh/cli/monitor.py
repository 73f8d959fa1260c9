import contextlib
from pathlib import Path

import click

from phimesh.cli import live_page, options, verdicts, view
from phimesh.deploy.launch.process import run_until_signalled
from phimesh.deploy.observe.metrics import Exporter
from phimesh.deploy.observe.monitor import Monitor
from phimesh.deploy.observe.network_metrics import NetworkMetrics
from phimesh.deploy.observe.seam import Post, observers_for
from phimesh.engine.mqtt.broker import Broker
from phimesh.lab.results.record import Record


@click.command()
@click.argument("source", metavar="SCENARIO")
@options.overrides
@options.output("Write a run's folder here. By default nothing is written.")
@options.report
@options.record
@options.metrics
@live_page.page_options
@options.broker("mqtt://host:port or mqtts://host:port.")
def monitor(
    source: str,
    assignments: tuple[str, ...],
    out: Path | None,
    force: bool,
    report: bool,
    record_to: Path | None,
    metrics_port: int | None,
    metrics_host: str,
    page: live_page.OptionalPage,
    broker: Broker,
) -> None:
    """Watch and score a running network. The agents never depend on it."""
    scenario = options.read_scenario(source, assignments).build()
    observers = observers_for(scenario, Post(folder=out, record_to=record_to, force=force))
    with contextlib.ExitStack() as stack:
        for observer in observers:
            stack.callback(observer.close)
        exporter = Exporter(metrics_host, metrics_port) if metrics_port else None
        record = Record(scenario, out and options.held(out), force)
        record.log_for_nodes()
        watcher = Monitor(record, broker, observers)
        if exporter is not None:
            exporter.show(NetworkMetrics(watcher.watched))
        page.show(watcher.watched, broker, exporter)
        try:
            with view.run_progress(record) as draw:

                def update() -> None:
                    draw()
                    page.update()

                run_until_signalled(watcher.watch(update))
        finally:
            summary = watcher.close()
            view.conclude(record, summary, report)
    if out is not None and watcher.restarts and report:
        from phimesh.lab.results.report import write_report

        click.echo(f"Report of the run before the first restart: {write_report(out)}")
    for observer in observers:
        for line in observer.last_words():
            click.echo(line)
    verdicts.require(watcher.failed)
