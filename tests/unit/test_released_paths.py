import importlib

import pytest

from dashcore.released_paths import _MOVED


@pytest.mark.parametrize("old", _MOVED)
def test_a_module_that_moved_is_still_found_with_all_that_it_holds(old):
    was, now = importlib.import_module(old), importlib.import_module(_MOVED[old])
    public = [name for name in vars(now) if not name.startswith("_") and f"{old}.{name}" not in _MOVED]
    assert [name for name in public if getattr(was, name) is not getattr(now, name)] == []


def test_a_renamed_class_is_found_by_its_old_name():
    from cache_node.cluster.items import Item

    from cache_node.group.items import StoreItem

    assert Item is StoreItem
    with pytest.raises(ImportError):
        from cache_node.sessions import Nothing  # noqa: F401
