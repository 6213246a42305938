"""`pmutool report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pmutool.cli import options
from pmutool.cli.command import print_json

_JSON_FIELDS = ("topic", "headline", "text", "stages")


def report(
    path: Annotated[Path, Argument(metavar="PATH", help="One record, or a results folder.")],
    *,
    output: Annotated[
        Path, Option("-o", "--output", metavar="FILE.html", help="The page to write.")
    ] = Path("report.html"),
    pages: Annotated[
        bool, Option("--pages", help="With an index, write and link the pages of its records.")
    ] = False,
    most_pages: Annotated[
        int,
        Option(
            "--max-pages",
            metavar="N",
            min=1,
            help="At most so many records, and as many incidents.",
        ),
    ] = 200,
    incident: Annotated[
        int | None, Option(metavar="N", help="Write the page of this incident of a folder.")
    ] = None,
    estimating: options.Estimating,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    reading: options.Reading,
    thresholds: options.Thresholds,
    buses: options.Buses,
) -> None:
    """Write a page about a record, or the index of a results folder.

    The page is one HTML file, and works offline. The options of the analysis are for a record.

    \b
    Examples:
      pmutool report record.cfg -o report.html
      pmutool report bus.h5 --bus "f1,f2,-f3" -o bus.html
      pmutool report results/ --pages -o index.html
      pmutool report results/ --incident 1 -o incident.html
    """
    from pmutool.cli.views import style
    from pmutool.cli.views.progress import progress
    from pmutool.report.record import write_record_report
    from pmutool.report.write import refuse_folder_options, write_folder_report
    from pmutool.results.reader import FolderReader
    from pmutool.results.schemas.records import RECORDS

    analysis = estimating.analysis(reading, thresholds, buses)
    if path.is_dir():
        runs = FolderReader(path).read(RECORDS, ["status"]).num_rows
        with progress(style.stderr(), runs, quiet) as advance:
            findings = write_folder_report(
                path,
                output,
                analysis,
                pages * most_pages,
                incident,
                lambda share: advance(share * runs),
            )
    else:
        refuse_folder_options(pages, incident)
        record = reading.open(path)
        with progress(style.stderr(), 1, quiet) as advance:
            findings = write_record_report(record, output, analysis, advance)
    if as_json:
        rows = [{name: getattr(each, name) for name in _JSON_FIELDS} for each in findings]
        print_json({"output": str(output), "findings": rows})
    elif not quiet:
        console = style.stdout()
        style.show_pairs(console, [(f.topic, f.headline.replace("\xa0", " ")) for f in findings])
        size = f"{output.stat().st_size / 1e6:.1f} MB"
        console.print(f"\nReport in {style.plain(output)} ({size})", soft_wrap=True)
