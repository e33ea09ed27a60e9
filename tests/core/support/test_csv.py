import pandas as pd

import ocp


def test_text_is_guarded_against_formulas_and_numbers_are_not(tmp_path):
    frame = pd.DataFrame({"=a": [-1.5, 2.0], "note": ["@x", -3]}, pd.Index(["+one", "two"], name="-case"))
    ocp.write_whole(tmp_path, {"t.csv": frame})
    lines = (tmp_path / "t.csv").read_text().splitlines()
    assert lines == ["'-case,'=a,note", "'+one,-1.5,'@x", "two,2.0,-3"]
    assert frame.loc["+one", "note"] == "@x"


def test_a_frame_without_formulas_is_written_as_pandas_does(tmp_path):
    index = pd.MultiIndex.from_product([["a"], pd.date_range("2024-01-01", periods=2)])
    frame = pd.DataFrame({-1: [-0.1, None], "kind": pd.Categorical(["b", None])}, index)
    ocp.write_whole(tmp_path, {"t.csv": frame})
    assert (tmp_path / "t.csv").read_text() == frame.to_csv()
