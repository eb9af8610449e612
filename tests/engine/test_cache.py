"""The disk cache never gives a stale or wrong number, and no fault of it stops a run."""

import errno
import json
import os
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from rarebench.engine.compiler import cache, kernel, native
from rarebench.engine.compiler.blocks import evaluate
from rarebench.engine.compiler.kernel import load
from rarebench.engine.compiler.tables import choose

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it sets permissions")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    evaluate([load(0)], np.zeros((1, 1)))  # the loop comes from the usual cache
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return cache.folder()


def entries(folder):
    return {path: path.stat().st_ino for path in folder.glob("*/*")}


def tripled():
    """A new process's first compilation of a kernel, in all but the process."""
    kernel._compile.cache_clear()
    return evaluate([3 * load(0)], np.array([[1.0], [2.0]])).ravel().tolist()


# The model has no noise, so its path is known exactly. Its table and the function that only Numba
# can compile are at addresses that differ from one process to the next.
FILES = {
    "helper.py": "def push(x):\n    return x + 1\n",
    "model.py": """
import json
import rarebench as rb
from helper import push

GAIN = 2.0
TABLE = [10.0 * k for k in range(20)]

def halvings(x):
    count = 0
    while x > 1:
        x, count = x / 2, count + 1
    return count

def model(shift):
    return rb.Chain(
        step=lambda x, t, z, u: (GAIN * push(x[0]) + shift + TABLE[t] + 0.5,),
        payoff=lambda x, t: x[0] + halvings(x[0]),
        normals=1, start=(0.0,), horizon=2, monitor="final", score=lambda x, t: x[0], threshold=0,
    )

runs = rb.estimate(model(shift=3.0), "crude", n=10, seed=1, threads=1)
print(json.dumps(runs["estimate"].item()))
""",
}


def test_racing_processes_and_edits_give_no_wrong_number(tmp_path, folder):
    def start():
        command = [sys.executable, "-B", "model.py"]
        return subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE)

    def answer(process):
        return json.loads(process.communicate()[0])

    def edit(name, old, new):
        path, before = tmp_path / name, (tmp_path / name).stat()
        path.write_text(path.read_text().replace(old, new))
        assert path.stat().st_size == before.st_size
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))  # nothing tells of the edit

    def expected(gain=2.0, push=1, shift=3.0, slope=10.0, last=0.5, base=2):
        x = gain * (gain * push + shift + last + push) + shift + slope + last
        return pytest.approx(x + (np.ceil(np.log(x) / np.log(base)) if base else 0), rel=1e-12)

    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    assert [answer(process) for process in [start(), start()]] == [expected()] * 2
    filled = entries(folder)
    assert filled

    # Neither a table nor a function of Numba's is part of a kernel, so nothing is compiled anew.
    edit("model.py", "10.0 * k", "70.0 * k")
    edit("model.py", "x / 2", "x / 5")
    changes = {"slope": 70.0, "base": 5}
    assert answer(start()) == expected(**changes)
    assert entries(folder) == filled

    for name, old, new, change in [
        ("model.py", "+ halvings(x[0])", "+ 0 * abs(-x[0])", {"base": None}),  # Numba is slow
        ("model.py", "+ 0.5", "+ 0.7", {"last": 0.7}),
        ("helper.py", "x + 1", "x + 4", {"push": 4}),
        ("model.py", "shift=3.0", "shift=5.0", {"shift": 5.0}),
        ("model.py", "GAIN = 2.0", "GAIN = 6.0", {"gain": 6.0}),
    ]:
        edit(name, old, new)
        changes |= change
        assert answer(start()) == expected(**changes), new


def test_one_entry_serves_tables_at_any_address(folder):
    for scale in (2.0, 3.0):
        table = [scale * k for k in range(100)]
        assert evaluate([choose(table, load(0))], np.array([[7.0]])).item() == 7 * scale
    assert len(entries(folder)) == 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda code: b"",
        lambda code: code[: len(code) // 2],
        lambda code: code[:200] + bytes([code[200] ^ 1]) + code[201:],
    ],
)
def test_a_damaged_entry_is_compiled_again(folder, damage):
    tripled()
    (path,) = entries(folder)
    sound = path.read_bytes()
    path.write_bytes(damage(sound))
    assert tripled() == [3, 6]
    assert path.read_bytes() == sound


def test_an_entry_under_another_name_is_refused(folder):
    right, wrong = "a" * 64, "a" * 63 + "b"
    cache.keep(right, b"code")
    assert cache.fetch(right) == b"code"
    (folder / "a" / right).rename(folder / "a" / wrong)
    assert cache.fetch(wrong) is None


def test_another_processor_has_entries_of_its_own(folder, monkeypatch):
    def loop_key():
        return native._DiskCache(tripled, "void()", native._ENGINE)._key

    tripled()
    here = loop_key()
    assert {native.CPU, native.FEATURES} < set(native.TARGET)
    for module in (kernel, native):
        monkeypatch.setattr(module, "TARGET", (*native.TARGET, "another"))
    assert tripled() == [3, 6]
    assert len(entries(folder)) == 2
    assert loop_key() != here


def test_only_what_is_private_is_used(folder, monkeypatch):
    key = "a" * 64
    cache.keep(key, b"code")
    (path,) = entries(folder)
    assert not any(place.stat().st_mode & 0o077 for place in (folder, path.parent, path))
    with monkeypatch.context() as patch:
        patch.setattr(os, "geteuid", lambda: path.stat().st_uid + 1)
        assert cache.fetch(key) is None
    path.chmod(0o666)
    assert cache.fetch(key) is None
    folder.chmod(0o777)
    cache.keep("b" * 64, b"code")
    assert list(entries(folder)) == [path]


@pytest.mark.parametrize(
    ("owner", "name", "code"),
    [
        (Path, "mkdir", errno.EROFS),
        (tempfile, "mkstemp", errno.EDQUOT),
        (Path, "replace", errno.ENOSPC),
    ],
)
def test_a_failing_disk_stops_nothing_and_keeps_no_draft(folder, monkeypatch, owner, name, code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(owner, name, fail)
    assert tripled() == [3, 6]
    assert not entries(folder)


def test_a_user_may_have_no_home(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "~no-such-user/cache")
    assert tripled() == [3, 6]


def test_the_longest_unused_entries_make_room(folder, monkeypatch):
    monkeypatch.setattr(cache, "DRAWER_BYTES", 3 * cache.LEAST_BYTES)
    keys = [f"{k:064x}" for k in range(4)]
    for age, key in enumerate(keys[:3]):
        cache.keep(key, b"code")
        os.utime(folder / "0" / key, (age, age))
    (folder / "0" / "notes.txt").write_bytes(bytes(4 * cache.LEAST_BYTES))
    cache.fetch(keys[0])
    cache.keep(keys[3], b"code")
    assert {path.name for path in entries(folder)} == {keys[0], keys[2], keys[3], "notes.txt"}


def test_a_loop_that_closes_over_values_is_not_kept(folder):
    def adding(amount):
        return native.native("int64(int64)")(lambda x: x + amount)

    one, two = adding(1), adding(2)
    both = native.native("int64(int64)")(lambda x: one(two(x)))
    assert (one(0), two(0), both(0)) == (1, 2, 3)
    assert not entries(folder)


def test_a_loop_follows_edits_to_the_files_beside_it(tmp_path, folder, monkeypatch):
    monkeypatch.setattr(native, "_ENGINE", tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "a_loop.py").write_text(
        "from a_constant import GAIN\n"
        "from rarebench.engine.compiler.native import native\n"
        "@native('int64(int64)')\n"
        "def gained(x):\n"
        "    return GAIN * x\n"
    )

    def imported(gain):
        """As by a new process."""
        (tmp_path / "a_constant.py").write_text(f"GAIN = {gain}\n")
        monkeypatch.setattr(native, "_SOURCES", {})
        for name in ("a_loop", "a_constant"):
            sys.modules.pop(name, None)
        return import_module("a_loop").gained

    assert [imported(gain)(1) for gain in (2, 3, 2)] == [2, 3, 2]
    assert len(entries(folder)) == 2
    outdated = imported(4)
    (tmp_path / "a_constant.py").write_text("GAIN = 5\n")
    assert outdated(1) == 4
    assert len(entries(folder)) == 2
