"""The subcommands and their arguments."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from mevi_fenics import __version__
from mevi_fenics.cli import memory, ranks
from mevi_fenics.errors import InputError

_COMMANDS = {
    "infer": "map the stiffness, and where the law fails, from case files or data files",
    "demo": "write an example's case file and data, then run it",
    "simulate": "make synthetic data, and their truth, by a forward solve",
    "inspect": "show what is read from a data file, a series or a scan, and what is dropped",
    "compare": "weigh several laws on the same data",
    "combine": "find one material from several specimens, such as coupons at 0°, 45° and 90°",
    "plant": "add a known inclusion, band or patch of fibres to your data, and see whether it is found",
    "export": "write a result's law as a material card for another finite element program",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The arguments. Only the named subcommand gets its flags, which keeps ``mevi --help`` quick."""
    parser = _Parser(
        prog="mevi",
        description="Stiffness from measured displacements, with a map of where the material law fails.",
        epilog="Exit codes: 0 done, 2 bad input, 3 not converged (results are written and marked), 130 interrupted.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mevi_fenics {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.", allow_abbrev=False)
        if list(argv[:1]) == [name]:
            if name not in ("inspect", "export"):
                memory.check()
                memory.reserve()
            ranks.world()
            _add_arguments(name, command)
    given, unknown = parser.parse_known_args(argv)
    if unknown:
        from mevi_fenics.io.text import suggestion

        command = commands.choices[given.command]
        if unknown[0].startswith("-"):
            known = [word for word in command.format_help().split() if word.startswith("--")]
            cure = suggestion(unknown[0].partition("=")[0], known, or_list=False)
        else:
            cure = ' A number and its unit go in quotes, as in "50 Hz".'
        raise InputError(f"Unknown argument {unknown[0]!r}.{cure} See `{command.prog} --help`.")
    if given.command in ("infer", "inspect", "compare", "combine", "plant") and not given.files:
        from mevi_fenics.cli import flags

        given.files = flags.reclaim_files(given)
    return given


def _add_arguments(name: str, parser: argparse.ArgumentParser) -> None:
    from mevi_fenics.cli import flags

    if name == "inspect":
        parser.usage = "%(prog)s FILE ... [flags]"
        parser.add_argument("files", type=Path, nargs="*", metavar="FILE", help="a case file, or one data set's files")
        parser.add_argument("--json", action="store_true", help="answer in JSON")
        flags.add(parser, "the test", "reading the data", "reading a scan or a movie")
        return
    if name == "export":
        from mevi_fenics.cards.exporting import PROGRAMS

        parser.add_argument("result", type=Path, metavar="DIR", help="the folder of a result")
        parser.add_argument("--to", choices=PROGRAMS, type=str.lower, required=True, help="the program")
        parser.add_argument("--unit", help="of stress in the card, such as MPa (default: the result's)")
        parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="the card's file (default: print it)")
        return
    if name == "demo":
        from mevi_fenics.synthetic.shipped import NAMES

        parser.add_argument("name", choices=NAMES, help="the example")
        parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="the folder (default: results/NAME)")
        flags.add(parser, "inference")
        return
    source = "a case file (.toml), whose keys flags replace, or a data file"
    if name == "simulate":
        parser.add_argument("file", type=Path, help="a spec file")
    elif name == "compare":
        parser.usage = "%(prog)s FILE [--law LAW ...] -o DIR [flags]"
        parser.add_argument("files", type=Path, nargs="*", metavar="FILE", help=source)
    elif name == "plant":
        parser.usage = "%(prog)s FILE --centre X Y --size SIZE --factor FACTOR -o DIR [flags]"
        parser.add_argument("files", type=Path, nargs="*", metavar="FILE", help=source)
    else:
        parser.usage = "%(prog)s FILE ... -o DIR [flags]"
        parser.add_argument("files", type=Path, nargs="*", metavar="FILE", help=f"{source}; one for each specimen")
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", required=True, help="the folder to write to")
    if name == "compare":
        which = "one of the laws; after a single one, or with none the case's, the likely ones are tried"
        parser.add_argument("--law", dest="laws", metavar="LAW", action="append", help=which)
        flags.add(parser, *(group for group in flags.GROUPS if group not in ("the law", "inference")))
    elif name == "combine":
        flags.add(parser, *(group for group in flags.GROUPS if group != "inference"))
    elif name == "plant":
        _add_change(parser)
        flags.add(parser, *flags.GROUPS)
    elif name == "infer":
        parser.add_argument("--case", type=Path, metavar="FILE", help="a case file whose keys serve for data files")
        many = parser.add_argument_group("many specimens")
        many.add_argument("--jobs", type=_count, metavar="N", help="how many run at once (default: one for each core)")
        many.add_argument("--again", action="store_true", help="run those that are finished too")
        flags.add(parser, *flags.GROUPS)


def _add_change(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the change", "Coordinates and bare sizes are in the data's unit.").add_argument
    vector: dict[str, Any] = {"type": float, "nargs": "+", "metavar": "X"}
    add("--centre", required=True, help="the centre of a disc or ball, or a point in the middle of a band", **vector)
    add("--size", required=True, help='the diameter, or the width of a band, as in 8 or "8 mm"')
    add("--factor", type=float, required=True, help="the factor on the modulus, as in 2 or 0.5")
    add("--across", help="make it a band with this normal, as in 1 0 for one across x", **vector)
    add("--fibres", help="make it fibres: the factor acts along this direction alone", **vector)


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"takes a whole number from 1, not {text!r}")
    return int(text)
