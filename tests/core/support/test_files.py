import pytest

import ocp


def test_a_name_cannot_lead_out_of_the_folder(tmp_path):
    (kept := tmp_path / "kept.txt").write_text("old")
    with pytest.raises(ocp.DataError, match="name of a file alone"):
        ocp.write_whole(tmp_path / "out", {str(kept): lambda path: path.write_text("new")})
    assert kept.read_text() == "old"
