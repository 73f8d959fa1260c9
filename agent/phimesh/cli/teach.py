import time

import click

from phimesh.cli import options
from phimesh.deploy.launch.process import run_until_signalled
from phimesh.engine.errors import InputError, RunError, named
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.wire.status import Order
from phimesh.locate.scenario import can_be_taught
from phimesh.locate.teaching.attachment import CANNOT_BE_TAUGHT
from phimesh.locate.teaching.orders import USUAL_SECONDS, lesson_order, unteach_order
from phimesh.locate.teaching.teacher import Teacher


async def _teach(teacher: Teacher, order: Order) -> None:
    outcome = await teacher.give(order)
    click.echo(f"Walk about the room for {order.seconds:g} s, and stop where you usually do.")
    lesson = await teacher.learnt(order)
    click.echo(f"Learnt {lesson.zone}. To take that back, pass --forget --lesson {lesson.id}.")
    if outcome.silent:
        click.echo(f"No answer from {named(outcome.silent)}. It is learnt there on their return.")
    for why, nodes in outcome.refused.items():
        click.echo(f"Refused by {named(nodes)}: {why}")


async def _forget(teacher: Teacher, order: Order) -> None:
    if not (await teacher.give(order)).taken:
        raise InputError(
            "there is no such lesson. --list shows them. Those of problem.lessons are changed in "
            "its file."
        )
    click.echo("Taken back.")


async def _list(teacher: Teacher) -> None:
    lessons = await teacher.lessons()
    for lesson in lessons:
        ended = time.strftime("%Y-%m-%d %H:%M", time.localtime(lesson.time))
        click.echo(f"{lesson.id}  {ended}  {lesson.seconds:3.0f} s  {lesson.zone}")
    if not lessons:
        click.echo("Nothing has been taught.")


@click.command()
@click.argument("source", metavar="SCENARIO")
@click.option("--tag", help="Who is there. It may be left out where there is one tag.")
@click.option("--zone", help="The room. It may be a new one, with no receiver.")
@click.option(
    "--seconds",
    type=float,
    default=USUAL_SECONDS,
    show_default=True,
    help="For how long the tag stays there, up to 600.",
)
@click.option("--forget", is_flag=True, help="Take back the lessons of --zone, or one --lesson.")
@click.option("--lesson", metavar="ID", help="For --forget.")
@click.option("--list", "listing", is_flag=True, help="Show the lessons.")
@options.overrides
@options.broker("mqtt://host:port or mqtts://host:port.")
def teach(
    source: str,
    tag: str | None,
    zone: str | None,
    seconds: float,
    forget: bool,
    lesson: str | None,
    listing: bool,
    assignments: tuple[str, ...],
    broker: Broker,
) -> None:
    """Tell a running network which room a tag is in.

    Its nodes must run with --control. The command ends once the room is learnt.

    \b
    phimesh teach rooms.toml --tag phone:kim --zone Hall
    phimesh teach rooms.toml --list
    phimesh teach rooms.toml --forget --zone Hall
    """
    scenario = options.read_scenario(source, assignments).build()
    if not can_be_taught(scenario):
        raise InputError(f"{source}: {CANNOT_BE_TAUGHT}")
    order = None
    if listing:
        if forget or zone or lesson or tag:
            raise InputError("--list: it shows all the lessons. Pass it alone.")
    elif forget:
        order = unteach_order(zone, lesson)
    elif lesson:
        raise InputError("--lesson: it says what to take back. Add --forget.")
    elif zone is None:
        raise InputError("--zone: missing. Say which room the tag is in.")
    else:
        order = lesson_order(tag, zone, seconds)

    async def operate() -> None:
        teacher = Teacher(scenario, broker)
        async with teacher.connected():
            if order is None:
                await _list(teacher)
            elif forget:
                await _forget(teacher, order)
            else:
                await _teach(teacher, order)

    if not run_until_signalled(operate()):
        raise RunError("it was interrupted. A lesson that had begun is taken back.")
