"""The command line. Nothing here imports JAX."""

import argparse
from collections.abc import Sequence
from typing import NoReturn, get_args

import jres

from ..files.formats import FileFormat

COMMANDS = {
    "resistance": "the resistance of each simplex, or of chosen pairs (the default)",
    "summary": "counts, Betti numbers and Foster's check",
    "centrality": "the current-flow closeness and betweenness of each vertex",
    "sparsify": "fewer simplices with nearly the same Laplacian",
    "optimise": "the weights with the least total resistance",
    "plot": "a picture coloured by resistance",
}
SOLVERS = ("dense", "sparse", "stable", "iterative", "eigh")


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jres: error: {message} (see jres --help)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from ..._kernels import why_off  # It imports JAX, which nothing else here must wait for.

        try:
            reason = why_off()
        except (RuntimeError, ValueError) as error:
            parser.error(str(error))
        kernels = "with compiled kernels" if reason is None else f"without compiled kernels: {reason}"
        print(f"jres {jres.__version__}, {kernels}")
        parser.exit()


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    command, rest = (
        (arguments[0], arguments[1:]) if arguments and arguments[0] in COMMANDS else ("resistance", arguments)
    )
    listing = "\n".join(f"  {name:<12}{text}" for name, text in COMMANDS.items())
    parser = Parser(
        prog="jres",
        usage=f"jres {'[COMMAND]' if command == 'resistance' else command} FILE [-p P] [options]",
        description=f"Effective resistance on weighted simplicial complexes, in float64.\n\ncommands:\n{listing}",
        epilog="jres COMMAND --help lists a command's own options. Messages go to standard error.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(command=command, solver=None)
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        help="a list, graph, hypergraph, mesh or data set, possibly gzipped; - for standard input",
    )
    if command in ("resistance", "summary"):
        add(
            "-p",
            "--degree",
            dest="p",
            type=_degree,
            default=1,
            help="1 for edges (the default), 2 for triangles, ..., or all",
        )
    else:
        add("-p", "--degree", dest="p", type=int, default=1, help="1 for edges (the default), 2 for triangles, ...")
    add("-o", "--output", metavar="PATH", required=command == "plot", help="write here, not to standard output")
    if command != "plot":
        add(
            "--format",
            choices=("csv", "tsv", "json", "graphml"),
            help="of the output; by default from its name, or csv",
        )
    if command != "sparsify":
        add("--solver", choices=SOLVERS, help="by default chosen by cost and accuracy")
    add("-q", "--quiet", action="store_true", help="print only warnings about accuracy, and errors")
    add("--version", action=_Version, nargs=0, help="show the version, and whether the compiled kernels run")

    add = parser.add_argument_group(command).add_argument
    if command == "resistance":
        add("--pair", nargs=2, action="append", default=[], metavar=("U", "V"), help="two vertex labels; may repeat")
        add(
            "--pairs",
            metavar="PATH",
            help="a file of pairs of vertex labels, or of one label a line for all their pairs",
        )
        add("--epsilon", type=float, help="estimate within a factor 1 +- epsilon, for very large complexes")
    if command == "centrality":
        add("--measure", choices=("closeness", "betweenness"), help="only this one; closeness is far quicker")
    if command == "sparsify":
        add("--epsilon", type=float, default=0.5, help="keep the Laplacian within 1 +- epsilon (default 0.5)")
    if command in ("resistance", "sparsify"):
        add("--seed", type=int, help="for the random numbers (default 0)")
    if command == "optimise":
        add("--budget", type=float, help="the sum of the new weights; by default that of the old")
        add("--max-steps", type=int, default=2000, help="default 2000")
        add("--tolerance", type=float, default=1e-6, help="the relative gap to certify (default 1e-6)")

    add = parser.add_argument_group("reading (detected by default)").add_argument
    add("--input-format", choices=get_args(FileFormat), metavar="NAME", help=", ".join(get_args(FileFormat)))
    add("--columns", nargs="+", metavar="A,B", help="the names of the vertex columns, or their positions from 0")
    add("--weights", action=argparse.BooleanOptionalAction, help="whether the last column of a list is a weight")
    add("--weight-column", metavar="NAME", help="the column or attribute that holds the weights")
    add("--resistances", action="store_true", help="the numbers are resistances, not conductances")
    add("--parallel", action="store_true", help="A,B and B,A are two conductors that add, not directions of one")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row names the columns")
    add("--delimiter", metavar="CHAR", help="such as , or ; or tab or space")
    add("--decimal", choices=(".", ","), metavar="CHAR", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1251")
    add("--max-dim", type=int, metavar="D", help="keep faces up to this dimension; by default those that are needed")
    options = parser.parse_args(_with_columns_bound(rest))
    if options.weight_column is not None:
        if options.weights is False:
            parser.error("--weight-column has no effect with --no-weights")
        options.weights = options.weight_column
    if command == "resistance" and options.seed is not None and options.epsilon is None:
        parser.error("--seed has no effect without --epsilon, since the result is exact")
    return options


def _degree(text: str) -> int | None:
    """None stands for every degree."""
    try:
        return None if text.lower() == "all" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"invalid int value: {text!r}; give a degree, or all") from None


def _with_columns_bound(arguments: Sequence[str]) -> list[str]:
    """`--columns a b` takes all that follows, but `--columns a,b FILE` must leave the file."""
    bound: list[str] = []
    for argument in arguments:
        if bound[-1:] == ["--columns"] and "," in argument:
            bound[-1] += f"={argument}"
        else:
            bound.append(argument)
    return bound
