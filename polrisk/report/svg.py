"""A chart as an SVG that needs no script, and can share a page with others."""

from __future__ import annotations

import json
from typing import Any
from xml.etree import ElementTree

import altair as alt

from polrisk.errors import import_extra
from polrisk.util.html import Html

NAMESPACE = "{http://www.w3.org/2000/svg}"
MARK = "tooltip:"


def inline_svg(chart: alt.LayerChart, name: str) -> Html:
    """`name` sets its element ids apart. Tooltips become titles, which browsers show on hover."""
    with alt.data_transformers.enable("default"):
        spec = chart.to_dict()
    for layer in spec["layer"]:
        _describe(layer)
    drawn = import_extra("vl_convert", "plot").vegalite_to_svg(spec, allowed_base_urls=[])
    root = ElementTree.fromstring(drawn)
    for element in list(root.iter()):
        element.tag = element.tag.removeprefix(NAMESPACE)
        for key in ("fill", "stroke", "clip-path"):
            if key in element.attrib:
                element.set(key, element.attrib[key].replace("url(#", f"url(#{name}-"))
        if "id" in element.attrib:
            element.set("id", f"{name}-{element.attrib['id']}")
        if element.get("aria-label", "").startswith(MARK):
            title = ElementTree.SubElement(element, "title")
            title.text = element.attrib.pop("aria-label").removeprefix(MARK).replace("\u2028", "\n")
    return Html(ElementTree.tostring(root, encoding="unicode"))


def _describe(layer: dict[str, Any]) -> None:
    """Have Vega write each mark's tooltip into its label."""
    lines = []
    for tip in layer["encoding"].get("tooltip", []):
        value = f"datum.{tip['field']}"
        shown = f"format({value}, {json.dumps(tip['format'])})" if "format" in tip else value
        lines.append(f"{json.dumps(tip['title'] + ': ')} + (isValid({value}) ? {shown} : 'none')")
    if lines:
        text = f"{json.dumps(MARK)} + " + " + '\\u2028' + ".join(lines)
        layer["transform"] = [{"calculate": text, "as": "description"}]
        layer["encoding"]["description"] = {"field": "description"}
