import json
import os
import socket
from pathlib import Path

import numpy as np
import pytest

from gr_afdm.storage import guard
from gr_afdm.storage.atomic import replace_file
from gr_afdm.storage.convert import to_csv, to_json


@pytest.fixture
def old(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("old").write_bytes(b"old")
    return Path("old")


@pytest.mark.parametrize("input_first", [True, False])
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_output_is_not_an_input_under_any_name_or_in_any_order(old, link, input_first):
    link(old, "alias")
    steps = [lambda: guard.declare_input(old), lambda: guard.declare_output("alias")]
    first, second = steps if input_first else steps[::-1]
    with guard.one_command():
        first()
        with pytest.raises(ValueError, match="output alias is the input file old"):
            second()


def test_only_within_a_command_is_an_input_kept_from_being_replaced(old):
    with guard.one_command():
        guard.declare_input(old)
        with pytest.raises(ValueError, match="is the input"):
            replace_file(old, b"new")
    guard.declare_input(old)
    replace_file(old, b"new")
    assert old.read_bytes() == b"new"


def test_two_outputs_share_only_a_device_and_a_new_output_may_be_read_back(old):
    with guard.one_command():
        for name in ("new", os.devnull, os.devnull):
            guard.declare_output(name)
        with pytest.raises(ValueError, match="Two outputs"):
            guard.declare_output(Path("new").absolute())
        Path("new").touch()
        guard.declare_input("new")


def test_a_socket_takes_the_place_only_of_a_socket_that_nobody_listens_on(old):
    with pytest.raises(ValueError, match="not a socket"):
        guard.declare_socket("old")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("socket")
        listener.listen()
        with pytest.raises(ValueError, match="in use"):
            guard.declare_socket("socket")
    guard.declare_socket("socket")


def write_results(folder, *run, **options):
    with guard.results_folder(Path(folder), *run, **options):
        replace_file(Path(folder, "results.csv"), b"new")


def test_an_output_file_is_neither_a_socket_nor_named_like_a_folder(old):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("socket")
    for name, cause in (("socket", "is a socket"), ("new/", "folder"), ("old/", "folder")):
        with pytest.raises(ValueError, match=cause):
            guard.declare_output(name)


def test_a_folder_is_written_only_if_new_empty_or_the_same_runs(old):
    run = {"seed": 1, "snr": (np.inf, 3)}
    Path("empty").mkdir()
    Path("empty/.DS_Store").touch()
    for folder in ("new/deep", "empty", "empty"):
        write_results(folder, run)
    with pytest.raises(ValueError, match="seed was 1, and is now 2"):
        write_results("empty", run | {"seed": 2})
    for folder, options in (("empty", {}), (".", {"run": run}), (".", {"checkpoint": "absent"})):
        with pytest.raises(ValueError, match="is not empty"):
            write_results(folder, **options)
    write_results(".", checkpoint="old")


def test_a_folder_has_one_run_at_a_time_and_a_failed_start_leaves_none(old):
    with guard.results_folder(Path("new"), {}), pytest.raises(ValueError, match="Another run"):
        write_results("new", {})
    assert not Path("new").exists()


def test_a_replaced_file_keeps_its_owner_its_mode_and_the_links_to_it(old):
    owner = (1234, 5678) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown(old, *owner)
    old.chmod(0o640)
    Path("link").symlink_to(old)
    replace_file(Path("link"), [b"ne", b"w"])
    status = old.stat()
    assert (old.read_bytes(), status.st_uid, status.st_gid) == (b"new", *owner)
    assert status.st_mode & 0o777 == 0o640


def test_a_failed_replacement_leaves_the_old_file_and_no_other(old):
    def pieces():
        yield b"new"
        raise OSError(28, "No space left on device")

    with pytest.raises(OSError, match="'old'"):
        replace_file(old, pieces())
    assert (old.read_bytes(), list(Path().iterdir())) == (b"old", [old])


def test_json_is_valid_whatever_the_values():
    values = {"a": np.array([1.5, np.inf]), "b": (np.int8(1), np.nan), "c": Path("x")}
    assert json.loads(to_json(values)) == {"a": [1.5, None], "b": [1, None], "c": "x"}
    assert to_json([np.float32("-inf")], keep_infinity=True) == '["-inf"]'


def test_text_in_a_table_stays_text():
    assert to_csv([{"a": "=1+1"}, {"b": -1}]).split() == ["a,b", "'=1+1,", ",-1"]
