"""The baseline of a bare warm WeasyPrint: renders pages in a loop, and prints the seconds taken."""

import sys
import time

from weasyprint import HTML, Attachment


def render(page: str, data: str) -> None:
    HTML(filename=page).write_pdf(pdf_variant="pdf/a-3b", pdf_tags=True, attachments=[Attachment(filename=data)])


def main(data: str, *pages: str) -> None:
    render(pages[0], data)
    started = time.monotonic()
    for page in pages:
        render(page, data)
    print(time.monotonic() - started)


if __name__ == "__main__":
    main(*sys.argv[1:])
