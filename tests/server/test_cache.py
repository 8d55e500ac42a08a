import diskcache
import pytest

from dashboard.errors import UserError
from dashboard.workspace.cache import TableCache

LIMIT = 4_000_000


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "cache"


@pytest.fixture
def cache(folder):
    return TableCache(folder, LIMIT)


@pytest.mark.parametrize("size", [20_000, 100_000], ids=["in the index", "in files"])
def test_at_the_limit_what_was_used_longest_ago_goes(cache, size):
    cache.put_bytes("in use", b"kept")
    for number in range(3 * LIMIT // size):
        cache.put_bytes(f"entry {number}", bytes(size))
        assert cache.get_bytes("in use") == b"kept"
        assert cache.size_bytes() <= LIMIT
    assert ("entry 0" in cache, f"entry {number}" in cache) == (False, True)


def test_an_entry_that_would_empty_the_cache_is_refused(cache):
    with pytest.raises(UserError, match="Raise TAUSCOPE_CACHE_GB"):
        cache.put_bytes("huge", bytes(LIMIT))


def test_clearing_frees_the_disk_for_every_process(cache, folder):
    other = TableCache(folder, LIMIT)
    other.put_bytes("entry", bytes(100_000))
    cache.clear()
    assert (other.get_bytes("entry"), other.size_bytes()) == (None, 0)
    assert not [*folder.rglob("*.val")]


@pytest.mark.parametrize("damage", ["cut short", "missing", "index", "not bytes"])
def test_damage_reads_as_a_miss(cache, folder, damage):
    cache.put_bytes("entry", bytes(100_000))
    cache.close()
    (file,) = folder.rglob("*.val")
    if damage == "cut short":
        file.write_bytes(file.read_bytes()[:-1])
    elif damage == "missing":
        file.unlink()
    elif damage == "index":
        (folder / "cache.db").write_bytes(b"garbled" * 1000)
    else:
        with diskcache.Cache(folder) as raw:
            raw["entry"] = {"a": "pickle"}
    assert cache.get_bytes("entry") is None
    cache.put_bytes("entry", b"anew")
    assert cache.get_bytes("entry") == b"anew"
