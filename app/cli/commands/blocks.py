"""`flatloop blocks`"""

from __future__ import annotations

import click

from flatloop.model.errors import InputError, suggest


@click.command("blocks")
@click.argument("name", metavar="[TYPE]", required=False)
@click.option("--markdown", is_flag=True, help="Print the whole reference, as Markdown.")
def command(name: str | None, markdown: bool) -> None:
    """List the block types and shipped diagrams, or show one."""
    from flatloop.blocks import block_types
    from flatloop.catalogue import pages, shipped
    from flatloop.catalogue.state_machine import STATE_MACHINE_PAGE, STATE_MACHINE_SUMMARY

    kinds, diagrams = block_types(), shipped.summaries()
    if markdown:
        click.echo(pages.markdown_reference(kinds))
    elif name is None:
        own = [
            ("equations", "Your own states and expressions."),
            ("state_machine", STATE_MACHINE_SUMMARY),
        ]
        sections = {"your own": own} | {
            subject: [(kind.type_name, pages.summary(kind)) for kind in members]
            for subject, members in pages.by_subject(kinds).items()
        }
        for title, rows in (sections | {"shipped diagrams": list(diagrams.items())}).items():
            click.echo("\n".join([f"{title}:", *pages.aligned(rows), ""]))
        click.echo("`flatloop blocks NAME` shows one of them.")
    elif name in kinds:
        click.echo(pages.terminal_page(kinds[name]))
    elif name == "equations":
        click.echo(pages.EQUATIONS_PAGE)
    elif name == "state_machine":
        click.echo(STATE_MACHINE_PAGE)
    elif name in diagrams:
        click.echo(shipped.copy_of(name), nl=False)
    else:
        cause = f"there is no block type or shipped diagram '{name}'"
        raise InputError(
            cause, hint=suggest(name, ["equations", "state_machine", *kinds, *diagrams])
        )
