"""The command that writes a first file to go on from."""

import keyword
import re
import shlex
from pathlib import Path
from string import Template

import click

from dashcore.errors import InputError

_STARTERS = Path(__file__).parent.parent / "starters"
_TRY = "testbed run double-10s-traffic --backend sim --repeats 5"
_KINDS = {
    "policy": (".py", _TRY + " --set {}", "cache.prefetch=smart,{path}:{Name}"),
    "abr": (".py", _TRY + " --set {}", "clients.abr=hybrid,{path}:{Name}"),
    "metric": (".py", _TRY + " --metric {}", "{path}"),
    "scenario": (".toml", "testbed run {} --backend sim", "{path}"),
}
_TAKEN = ("Abr", "Pick", "Prefetch", "Session", "Situation")


@click.command()
@click.argument("kind", type=click.Choice(list(_KINDS)))
@click.argument("name")
def new(kind: str, name: str) -> None:
    """Write a working prefetch policy, ABR, metric or scenario to start from.

    \b
      testbed new policy stock_up
      testbed new scenario commute
    """
    from testbed.folder.result_folder import hand_back

    suffix, command, argument = _KINDS[kind]
    path = Path(name if name.endswith(suffix) else name + suffix)
    words = re.findall(r"[A-Za-z0-9]+", path.stem)
    if not words or path.name.startswith(".") or re.search("[,:]", str(path)):
        raise InputError(f"{name!r} cannot name a {kind}; use letters and digits, like stock_up")
    names = {"Name": "".join(each[0].upper() + each[1:] for each in words), "name": "_".join(words).lower()}
    for key, prefix in ("Name", "My"), ("name", "my_"):
        if names[key][0].isdigit() or keyword.iskeyword(names[key]) or names[key] in _TAKEN:
            names[key] = prefix + names[key]
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(Template((_STARTERS / f"{kind}.txt").read_text(encoding="utf-8")).substitute(names))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; choose another name") from None
    hand_back(path)
    click.echo(f"Wrote {path}. Try it with:\n  {command.format(shlex.quote(argument.format(path=path, **names)))}")
