import pytest
from hypothesis import given
from hypothesis import strategies as st

from emuopt import InputError
from emuopt.simulators.templates import Template, fit_width

PIECES = [
    b"\r\n",
    b"\n",
    b"\r",
    b"\xb0C",
    b"\x81\x8d",
    b"\xc2\xb5",
    b"${#v[@]}",
    b"${#}",
    b" \t",
    b"}",
]
decks = st.lists(st.sampled_from(PIECES) | st.text("ab#%$\f\x1a", max_size=3).map(str.encode))


@given(decks.map(b"".join), decks.map(b"".join))
def test_every_byte_outside_a_field_is_kept(before, after):
    assert Template(before + b"{{ a }}" + after).render({"a": 1.5}) == before + b"1.5" + after


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_word_is_written_in_the_decks_own_encoding(encoding):
    deck = Template("größe = {{ größe }}\r\n".encode(encoding))
    assert deck.render({"größe": "groß"}) == "größe = groß\r\n".encode(encoding)


def test_a_character_whose_second_byte_is_a_brace_opens_no_field():
    text = "本{{ a }}"
    assert Template(text.encode("shift_jis")).render({"a": 1}) == "本1".encode("shift_jis")
    with pytest.raises(InputError, match=r"objective\.encoding"):
        Template("本# x #}".encode("shift_jis")).variables()
    deck = Template("本# {{ a }}".encode("shift_jis"), encoding="shift_jis")
    assert deck.render({"a": "鉄"}) == "本# 鉄".encode("shift_jis")


def test_jinjas_own_syntax_still_works_with_windows_line_ends():
    deck = (
        b"{# note #}{% for i in\r\n range(2) -%}\r\n{{ i }}\r\n{% endfor %}{% raw %}${#{% endraw %}"
    )
    assert Template(deck).render({}) == b"0\r\n1\r\n${#"


def test_an_integer_stays_one_in_a_fixed_field():
    assert (fit_width(12, 5), fit_width(12.0, 5)) == ("   12", "  12.")
    with pytest.raises(InputError, match="does not fit"):
        fit_width(123456, 5)
