from relumip.files import make_folder


def test_a_folder_may_hold_anything_and_is_left_as_it_was(tmp_path):
    for name in ("files", "trial"):
        (tmp_path / name).mkdir()
    make_folder(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["files", "trial"]
