"""Telling a file's format, and naming those that are not read."""

from __future__ import annotations

import re
from pathlib import Path

from polrisk.errors import TreeError
from polrisk.tables.decoding import Content, wide_encoding
from polrisk.tables.locate import EXTENSIONS, Format, format_of
from polrisk.tables.parquet_ipc import IPC_STREAM

SIGNATURES: dict[bytes, Format] = {
    b"PAR1": "parquet",
    b"ARROW1": "ipc",
    IPC_STREAM: "ipc",
    b"PK\x03\x04": "xlsx",
}
UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as plain xlsx",
    b"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it, or pack it with gzip",
    b"\xfd7zXZ": "packed with xz. Unpack it, or pack it with gzip",
    b"BZh9": "packed with bzip2. Unpack it, or pack it with gzip",
    b"\x1f\x8b": "packed twice. Unpack it",
    b"%PDF": "a PDF. Save the table as CSV or xlsx",
    b"\x93NUMPY": "a NumPy array. Load it with numpy.load, and pass the array",
    b"\x89HDF": "an HDF5 or NetCDF file. Save the table as Parquet or CSV",
    b"MATLAB 5.0": "a MATLAB file. Save the table with writetable",
    b"SQLite format 3": "an SQLite database. Export the table as CSV",
    b"RDX3\n": "R's own format. Save the table with write.csv",
    b"X\n\0\0\0": "R's own format. Save the table with write.csv",
    b"\x80\x04\x95": "a Python pickle, which is never opened. Save the table as Parquet",
    b"\x80\x05\x95": "a Python pickle, which is never opened. Save the table as Parquet",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file with git lfs pull",
}
LANGUAGES = {
    r"((data|model)\s*;\s*)?(set|param)\b[^,;\n]*(:=|;\s*\n)|param\s*:|(set|param) \w+\s*:": (
        "an AMPL or Pyomo data file. Of those, only PySP's ScenarioStructure.dat is read, under "
        "another name with format='pysp'"
    ),
    r"\$(?i:title|ontext)|(?i:sets?|parameters?)\s+\w+[^,;/]*\s/[^/]*/\s*[;\n]": "a GAMS file",
    r"NAME\b.*\s+ROWS\s*\n": "an MPS file. Name the .sto file of an SMPS problem",
    r"<(\?xml|(?i:!doctype|html|table|graphml))\b": "XML or HTML",
    r"(strict\s+)?(di)?graph\b[^\n,;]*\{": "a Graphviz file",
    r"\([^\n]*\)[\w:.]*;\s*\Z": "a tree in Newick's format",
    r"%YAML|---\s*\n\s*(- )?\w+:\s|\w+:\s*\n\s+(- )?\w+:\s": "YAML",
}
"""How files start that hold a tree or a model, but no table."""
TABLES = (
    "Tables are read from CSV, xlsx, JSON, Parquet and Arrow files, and a tree needs a row for "
    "each node, with its parent."
)


def find_format(content: Content, given: str | None) -> Format:
    """As given, else by the first bytes, else by the extension."""
    head = content.head
    if not head:
        raise TreeError("It is empty.")
    for signature, remedy in UNSUPPORTED.items():
        if head.startswith(signature):
            raise TreeError(f"It is {remedy}.")
    if given is not None:
        if kind := format_of(Path(f"table.{given}")):
            return kind
        raise TreeError(f"format must be one of {', '.join(EXTENSIONS)}, not {given!r}.")
    is_binary = head.count(0) > len(head) // 50 and not wide_encoding(head)
    named = format_of(content.path)
    for signature, kind in SIGNATURES.items():
        if head.startswith(signature) and (b"\0" in head[:512] or named != "csv"):
            if kind == "xlsx" and content.path.suffix.lower() in (".zip", ".ods", ".npz", ".xlsb"):
                raise TreeError("This format is not read. Unpack it, or save it as xlsx or CSV.")
            return kind
    if is_binary and named in (None, "csv", "json", "jsonl"):
        raise TreeError(f"It is not a table in a known format: {', '.join(EXTENSIONS)}.")
    if named in (None, "csv"):
        _refuse_language(head)
    return named or ("json" if head.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"{", b"[") else "csv")


def _refuse_language(head: bytes) -> None:
    text = head[:4000].decode("utf-8-sig", "replace")
    start = re.sub(r"\A(\s+|[#*][^\n]*|/\*.*?\*/)*+", "", text, flags=re.DOTALL)
    for pattern, language in LANGUAGES.items():
        if re.match(pattern, start):
            raise TreeError(f"It is {language}. {TABLES}")
