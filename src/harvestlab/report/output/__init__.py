"""The files of a report: the CSV summaries, the pictures and the page."""
