import threading
import time

from numba.core.caching import IndexDataCacheFile

from boostkit.kernel_cache import share_safely


def entries(folder, stamp="sources", pause=0.0):
    """One process's view of a kernel's cache, which is slow to list a new entry."""
    view = IndexDataCacheFile(str(folder), "kernel", stamp)
    save_index = view._save_index
    view._save_index = lambda listed: (time.sleep(pause), save_index(listed))
    share_safely(view)
    return view


def test_nodes_that_compile_at_once_each_load_their_own_code(tmp_path):
    kinds = ["avx2", "avx512", "neon"]
    nodes = [
        threading.Thread(target=entries(tmp_path, pause=0.05).save, args=(kind, f"for {kind}"))
        for kind in kinds
    ]
    for node in nodes:
        node.start()
    for node in nodes:
        node.join()
    assert [entries(tmp_path).load(kind) for kind in kinds] == [f"for {kind}" for kind in kinds]


def test_an_entry_that_was_listed_but_not_written_is_not_old_code(tmp_path):
    entries(tmp_path, "old sources").save("avx2", "old code")
    stopped = entries(tmp_path, "new sources")
    stopped._save_data = lambda name, code: None
    stopped.save("avx2", "new code")
    assert entries(tmp_path, "new sources").load("avx2") is None


def test_a_list_that_names_a_class_of_an_earlier_version_is_replaced(tmp_path):
    entries(tmp_path).save(threading.Thread, "old code")
    (index,) = tmp_path.glob("*.nbi")
    index.write_bytes(index.read_bytes().replace(b"threading", b"forgotten"))
    entries(tmp_path).save("avx2", "new code")
    assert entries(tmp_path).load("avx2") == "new code"
