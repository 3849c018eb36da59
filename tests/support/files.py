"""The ways in which people save a text file, and in which one breaks."""

import gzip
import re

import pytest
from hypothesis import strategies as st

WAYS_OF_SAVING = [
    pytest.param(lambda text: text, id="as written"),
    pytest.param(lambda text: text.replace("\n", "\r\n"), id="CRLF"),
    pytest.param(lambda text: text.replace("\n", "\r"), id="CR"),
    pytest.param(lambda text: text.encode("utf-8-sig"), id="byte-order mark"),
    pytest.param(lambda text: text.encode("utf-16"), id="UTF-16"),
    pytest.param(lambda text: text.replace("test", "Zölfl…").encode("cp1252"), id="code page"),
    pytest.param(lambda text: gzip.compress(text.encode()), id="gzip"),
    pytest.param(lambda text: re.sub(" +", "\t", text), id="tabs"),
    pytest.param(lambda text: "\n" + text.replace("\n", "  \n\n"), id="blank lines"),
    pytest.param(lambda text: text.rstrip(), id="no last line end"),
    pytest.param(lambda text: re.sub(r"(\.\d+)\b(?!d)", r"\1D+00", text), id="D exponents"),
    pytest.param(lambda text: re.sub(r"(\.\d+) +-", r"\1-", text), id="touching columns"),
    pytest.param(lambda text: text.upper(), id="upper case"),
    pytest.param(lambda text: re.sub("^ written.*", "", text), id="blank comment"),
]


def _mutation(place, length, insertion):
    return lambda text: text[: (start := int(place * len(text)))] + insertion + text[start + length :]


mutations = st.builds(
    _mutation,
    st.floats(0, 1),
    st.sampled_from([0, 1, 2, 5, 12, 40, 10**6]),
    st.sampled_from(
        ["", "\n", "-", "9" * 30, "9" * 7, "1e999", "1e300", " 0 ", "nan", "²", "\0", " -3\n", ",", ";", '"']
    ),
)


def save(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
