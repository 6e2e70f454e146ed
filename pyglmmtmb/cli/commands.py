"""The commands and their flags."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from .._version import version
from .console import console

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def switch(spelling: str, text: str) -> Any:
    return typer.Option(spelling, help=text, show_default=False)


Text = str | None
Texts = list[str] | None
Switch = bool | None
Out = Annotated[Path | None, flag("DIR", "Write the report and the exports to this folder.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="No progress. Warnings still show.")]


@app.callback(invoke_without_command=True)
def overview(
    context: typer.Context,
    show_version: Annotated[bool, switch("--version", "Print the version.")] = False,
) -> None:
    """Standardised CPUE indices from logbooks, fitted by R's glmmTMB, lme4 and mgcv."""
    if show_version or context.invoked_subcommand is None:
        console.result(f"pyglmmtmb {version()}\n" if show_version else context.get_help() + "\n")
        raise typer.Exit


@app.command()
def index(
    file: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...", help="Text, Excel, Parquet, R, SAS or Stata. Several are stacked."
        ),
    ],
    formula: Annotated[str, flag("F", "Such as 'catch ~ year + offset(log(hooks)) + (1|vessel)'.")],
    time: Annotated[str, flag("COLUMN", "The column of the series, such as year.")],
    out: Out = None,
    family: Annotated[Text, flag("NAME", "gaussian (default), tweedie, delta_gamma, ...")] = None,
    factors: Annotated[Texts, flag("A,B", "Numeric columns to treat as factors.")] = None,
    power: Annotated[float | None, flag("P", "Fix the Tweedie power.")] = None,
    link: Annotated[Text, flag("NAME", "A link, or a number for a power link.")] = None,
    reference: Annotated[Texts, flag("COLUMN=LEVEL", "Baseline levels.")] = None,
    contrasts: Annotated[Texts, flag("COLUMN=KIND", "sum, helmert, poly or SAS.")] = None,
    zi: Annotated[Text, flag("F", "The formula for zero inflation.")] = None,
    disp: Annotated[Text, flag("F", "The formula for dispersion.")] = None,
    presence: Annotated[Text, flag("F", "The formula for a delta model's encounters.")] = None,
    turnover: Annotated[Texts, flag("GROUP=TIME", "Allow for who joins late: vessel=year.")] = None,
    weights: Annotated[Text, flag("COLUMN", "Prior weights.")] = None,
    reml: Annotated[Switch, switch("--reml/--ml", "The criterion.")] = None,
    method: Annotated[Text, flag("NAME", "laplace (default) or pql.")] = None,
    engine: Annotated[Text, flag("NAME", "auto (default), glmmtmb, mgcv, lme4 or stats.")] = None,
    control: Annotated[Texts, flag("KEY=VALUE", "Such as max_iter=1000 or select=true.")] = None,
    knots: Annotated[Texts, flag("COLUMN=A,B", "A smooth's knots: month=0.5,12.5.")] = None,
    positions: Annotated[Texts, flag("LON,LAT", "Project these to X and Y in km.")] = None,
    mesh: Annotated[Texts, flag("CUTOFF", "A field's mesh; or vertices=FILE.")] = None,
    start: Annotated[Texts, flag("NAME=VALUE", "Starting values.")] = None,
    fix: Annotated[Texts, flag("NAME=VALUE", "Parameters to hold.")] = None,
    timeout: Annotated[float | None, flag("SECONDS", "Stop a fit that takes longer.")] = None,
    select: Annotated[Texts, flag("TERM", "A candidate term to add. Repeat it for each.")] = None,
    criterion: Annotated[Text, flag("NAME", "For --select: aic (default), bic, deviance.")] = None,
    threshold: Annotated[float | None, flag("P", "Its least gain in deviance (0.01).")] = None,
    core_fleet: Annotated[
        Texts, flag("VESSEL,TIME", "Keep the core fleet; add records=10,times=3,catch=COLUMN.")
    ] = None,
    by: Annotated[Texts, flag("A,B", "One series for each level.")] = None,
    at: Annotated[Texts, flag("COLUMN=VALUE", "Hold columns at these values.")] = None,
    over: Annotated[Texts, flag("COLUMN", "Average over it. Weights: area=N:2,S:1.")] = None,
    over_file: Annotated[Text, flag("FILE", "Average over these cells, by any weight.")] = None,
    grid: Annotated[Texts, flag("SIZE", "Average over square cells: 10,within=FILE.")] = None,
    follow: Annotated[Texts, flag("A,B", "Let these move with time, as in the records.")] = None,
    total: Annotated[Switch, switch("--total", "Sum instead of averaging.")] = None,
    random: Annotated[Texts, flag("A,B", "Include these groups' effects; true for all.")] = None,
    population_average: Annotated[
        Switch, switch("--population-average", "Integrate out the other random terms.")
    ] = None,
    bias_correct: Annotated[
        Switch, switch("--bias-correct", "Correct for included random effects and fields.")
    ] = None,
    relative_to: Annotated[Text, flag("TIMES", "mean, geometric_mean, 2015 or 2011:2015.")] = None,
    part: Annotated[Text, flag("NAME", "all (default), encounter or positive.")] = None,
    empty: Annotated[Text, flag("NAME", "For an empty cell: raise, nan or reweight.")] = None,
    level: Annotated[float | None, flag("P", "The coverage of the limits (0.95).")] = None,
    df: Annotated[float | None, flag("N", "Use Student's t for the limits.")] = None,
    force: Annotated[Switch, switch("--force", "Index a fit that did not converge.")] = None,
    sheet: Annotated[Texts, flag("A,B", "Sheets to read and stack, or * for all.")] = None,
    frame: Annotated[Text, flag("NAME", "The frame of an R file, or the member of a zip.")] = None,
    header: Annotated[int | None, flag("ROW", "The row of column names, or 0 for none.")] = None,
    encoding: Annotated[Text, flag("NAME", "Such as cp1252.")] = None,
    delimiter: Annotated[Text, flag("MARK", "The mark between fields, or tab.")] = None,
    quote: Annotated[Text, flag("MARK", "The mark around fields.")] = None,
    decimal: Annotated[Texts, flag("MARK", "A point or a comma; or COLUMN=MARK.")] = None,
    dayfirst: Annotated[
        Switch, switch("--dayfirst/--monthfirst", "Whether 03/04 is in April or in March.")
    ] = None,
    dayfirst_in: Annotated[Texts, flag("A,B", "--dayfirst for these columns alone.")] = None,
    monthfirst_in: Annotated[Texts, flag("A,B", "--monthfirst for these columns alone.")] = None,
    date_format: Annotated[Texts, flag("FORMAT", "Such as %y%m%d; or COLUMN=FORMAT.")] = None,
    text: Annotated[Texts, flag("A,B", "Columns to keep as text.")] = None,
    numbers: Annotated[Texts, flag("A,B", "Columns of numbers; all else is missing.")] = None,
    dates: Annotated[Texts, flag("A,B", "Columns of dates; all else is missing.")] = None,
    missing: Annotated[Texts, flag("A,B", "More values that mean missing; or COLUMN=A,B.")] = None,
    not_missing: Annotated[
        Texts, flag("A,B", "Values that do not, such as NA; or by column.")
    ] = None,
    zero: Annotated[Texts, flag("A,B", 'Values that mean 0: nil, ""; or COLUMN=A,B.')] = None,
    fill_down: Annotated[Texts, flag("A,B", "Columns where empty means as above.")] = None,
    merge_codes: Annotated[
        Switch, switch("--merge-codes/--no-merge-codes", "Ignore case and spaces in codes.")
    ] = None,
    no_merge_codes_in: Annotated[Texts, flag("A,B", "--no-merge-codes for these alone.")] = None,
    totals: Annotated[Text, flag("NAME", "drop or keep rows that may be totals.")] = None,
    skip_rows: Annotated[Texts, flag("ROWS", "Rows to leave out.")] = None,
    keep_rows: Annotated[Texts, flag("ROWS", "Rows that are records after all.")] = None,
    retrospective: Annotated[int | None, flag("PEELS", "Refit without the last times.")] = None,
    leave_out: Annotated[Texts, flag("A,B", "Refit without each level of these.")] = None,
    bootstrap: Annotated[Texts, flag("N", "Replicates; add resample=trip or seed=1.")] = None,
    mesh_sensitivity: Annotated[Switch, switch("--mesh-sensitivity", "Try other meshes.")] = None,
    spatial_pattern: Annotated[Switch, switch("--spatial-pattern", "Test the residuals.")] = None,
    r2: Annotated[Switch, switch("--r2", "Give the marginal and conditional R2.")] = None,
    icc: Annotated[Switch, switch("--icc", "Give the intraclass correlations.")] = None,
    predict: Annotated[Text, flag("FILE", "Give prediction intervals for these records.")] = None,
    process_error: Annotated[Texts, flag("SD", "Add this to log_se in quadrature.")] = None,
    formats: Annotated[
        Texts,
        flag("A,B", "Of csv, covariance, ss3, jabba, spict, casal2, report, docx, script, fit."),
    ] = None,
    fleet: Annotated[Texts, flag("N", "The Stock Synthesis fleet (1); or LEVEL=N.")] = None,
    month: Annotated[Texts, flag("M", "Its month, and SPiCT's (7); or LEVEL=M.")] = None,
    distribution: Annotated[Text, flag("NAME", "Its error: lognormal, normal or t's df.")] = None,
    units: Annotated[Text, flag("NAME", "biomass or numbers, for it and Casal2.")] = None,
    terminator: Annotated[
        Switch, switch("--terminator/--no-terminator", "End its rows with -9999 (default).")
    ] = None,
    years: Annotated[Text, flag("FIRST:LAST", "The catch years, for JABBA.")] = None,
    name: Annotated[Text, flag("TEXT", "The series' name, for JABBA and Casal2 (cpue).")] = None,
    time_step: Annotated[Texts, flag("LABEL", "Casal2's time step; or LEVEL=LABEL.")] = None,
    categories: Annotated[Texts, flag("LABELS", "Its categories, likewise.")] = None,
    selectivities: Annotated[Texts, flag("LABELS", "Its selectivities, likewise.")] = None,
    catchability: Annotated[Texts, flag("LABEL", "Its catchability, likewise.")] = None,
    steps: Annotated[
        Switch, switch("--steps/--no-steps", "Fit the report's step plot (default).")
    ] = None,
    seed: Annotated[int | None, flag("N", "The seed of the report's simulations (0).")] = None,
    vessel: Annotated[Text, flag("COLUMN", "The vessel, for the report's data table.")] = None,
    effort: Annotated[Text, flag("COLUMN", "The effort, likewise.")] = None,
    catch: Annotated[Text, flag("COLUMN", "The catch, likewise.")] = None,
    confidential: Annotated[Texts, flag("A,B", "Columns whose names must not be shared.")] = None,
    previous: Annotated[Text, flag("FILE", "Last year's index.csv, for the report.")] = None,
    title: Annotated[Text, flag("TEXT", "The report's title.")] = None,
    simulated: Annotated[Switch, switch("--simulated", "Say that the data are simulated.")] = None,
    cache: Annotated[Text, flag("DIR", "Keep fits here, and reuse them.")] = None,
    quiet: Quiet = False,
) -> None:
    """Standardise one logbook, and print the index as CSV."""
    flags = dict(locals())
    from ..analysis.extras import Extras
    from ..analysis.schema import FORMAT_OPTIONS, checked
    from .flags import document_of, flag_for
    from .work import carry_out

    console.quiet = flags.pop("quiet")
    console.spelling = lambda keyword: flag_for(keyword) if keyword in flags else None
    for_files = ["formats", "previous", "title", "confidential", *Extras.model_fields]
    for_files += [key for table in FORMAT_OPTIONS.values() for key in table.model_fields]
    for key in for_files if flags.pop("out") is None else ():
        if flags[key] not in (None, "", [], ()):
            raise typer.BadParameter(f"{flag_for(key)} is for files, so it needs --out DIR.")
    carry_out(checked(document_of(flags), "the flags", Path()), out)


@app.command()
def run(
    file: Annotated[Path, typer.Argument(metavar="ANALYSIS.toml", help="The analysis file.")],
    out: Out = None,
    data: Annotated[
        list[Path] | None, flag("FILE", "Use this logbook, not the file's own. Repeat it to stack.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Run an analysis file, and print its index as CSV."""
    from ..analysis.schema import read_analysis
    from .flags import key_for
    from .work import carry_out

    console.quiet, console.spelling = quiet, key_for
    analysis = read_analysis(file, data or ())
    console.spelling = partial(key_for, joins=bool(analysis.joins))
    carry_out(analysis, out, file)


@app.command()
def demo(out: Out = None, quiet: Quiet = False) -> None:
    """Standardise a simulated logbook whose true abundance is known."""
    from .demo import demonstrate

    console.quiet = quiet
    demonstrate(out)


@app.command()
def doctor() -> None:
    """Check R, rpy2 and the R packages, and say how to mend them."""
    from ..health import doctor as health

    found = health.doctor()
    console.result(f"{found}\n")
    raise typer.Exit(0 if found.ok else 1)
