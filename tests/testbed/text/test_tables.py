import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from testbed.errors import InputError
from testbed.text import read_table

TABLE = [[100, -60.5], [1000, -80], [1_000_000, -120.25]]


def table(folder, text, encoding="utf-8"):
    (folder / "t.csv").write_bytes(text.encode(encoding))
    return read_table(folder / "t.csv").tolist()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "100,-60.5\n1000,-80\n1e6,-120.25",
        "10 MHz OCXO, measured 2024-01-02\r\n\r\nOffset (Hz);L(f)\r\n100;-60,5;\r\n1000;-80;\r\n"
        "1000000;-120,25;\r\n;;\r\n",
        "sep=;\n100;-60,5\n1.000;-80\n1.000.000;-120,25\n",
        'f,L\n"100","-60.5"\n"1,000","-80"\n"1,000,000","-120.25"\n',
        "100\t\u221260,5\n1\u202f000\t\u221280\n1 000 000\t\u2212120,25\n",
        "# Offset [kHz]  L [dBc/Hz]\n0.1  -60.5 # Near\n\n1  -80\n% Far\n1000  -120.25\n",
        "Points,3\noffset_MHz,level\n0.0001,-60.5\n0.001,-80\n1,-120.25\n",
        "Offset,Level\nkHz,dBc/Hz\n0.1,-60.5\n1,-80\n1000,-120.25\n",
        "100 Hz -60.5 dBc/Hz\n1 kHz -80 dBc/Hz\n1M -120.25\n",
        "100 -60,5\n1000 -80\n1000000 -120,25\n",
        'When,f,L,Note\n9:01,100,-60.5,"a, b"\n9:02,1000,-80,\n9:03,1e6,-120.25,ok\n',
        ",f,L\n,100,-60.5\n,1000,-80\n,1000000,-120.25\n",
    ],
)
def test_one_table_saved_in_many_ways(tmp_path, text, encoding):
    assert table(tmp_path, text, encoding) == TABLE


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("100;-60\n1,000;-80\n", "line 2: 1,000 could hold decimals or thousands"),
        ("100;-60\n1.000;-80\n", "line 2: 1.000 could hold decimals or thousands"),
        ("100;-60,5\n1000;-80.5\n", "line 2"),
        ("100,-60\n1000,-80,5\n", "line 2.*3 columns"),
        ("100,-6O\n1000,-80\n", "line 1.*neither a header nor a row"),
        ("f,L\n100,\n1000,-80\n1e4,-90\n", "line [23]"),
        ("f,L\n100,n/a\n200,n/a\n1000,-80\n1e4,-90\n", "line [23]"),
        ("100,-60\n#N/A,-70\n1000,-80\n", "line 2"),
        ("100,-60\n,-70\n1000,-80\n", "line 2"),
        ("100,-60\nf,L\n1000,-80\n", "line 2"),
        ("n/a,-60\n1000,-80\n", "line 1"),
        ("f,L\nabout 100,-60\n1000,-80\n", "line 2"),
        ("100,nan\n", "NaN"),
        ("f,L\n", "no rows"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused_with_its_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        table(tmp_path, text)


@given(
    values=arrays(float, (4, 2), elements=st.floats(-1e30, 1e30)),
    separator=st.sampled_from([";", "\t", " ", "; "]),
    mark=st.sampled_from(".,"),
)
def test_any_values_read_back_exactly(tmp_path_factory, values, separator, mark):
    text = "\n".join(separator.join(f"{x:.17e}".replace(".", mark) for x in row) for row in values)
    assert table(tmp_path_factory.mktemp("t"), text) == values.tolist()


def test_a_table_longer_than_a_block_loses_no_row(tmp_path):
    text = "".join(f"{n};{n},5\n" for n in range(45_000))
    assert np.array_equal(table(tmp_path, text), np.arange(45_000)[:, None] + [0, 0.5])


@settings(max_examples=150)
@given(text=st.text('0123,,.;;\t  \n\n-+e"#()ijk', max_size=30))
def test_any_text_gives_a_table_or_a_refusal(tmp_path_factory, text):
    try:
        assert np.ndim(table(tmp_path_factory.getbasetemp(), text)) == 2
    except InputError as error:
        assert "t.csv" in str(error)  # noqa: PT017
