"""Packs a plug-in with the files that it imports and reads, so that it finds them in the artifact as it did before.

The runs recorded which files were opened, but not how the code arrived at their paths. A path that the code spells out
is followed, and rewritten unless it is a plain relative one. Every other file keeps its place relative to the plug-in.
"""

import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path, PurePosixPath

from dashcore.errors import InputError
from dashcore.plugins.imports import neighbours
from testbed.folder.kept_fingerprints import PACKED
from testbed.packing.tree import Tree, bundle_of, is_plain, normal
from testbed.running.stored_classes import StoredClass


def _literal(path: str) -> re.Pattern[bytes]:
    """Returns a pattern for a path in quotes, or for a folder at the start of a text that is formatted."""
    return re.compile(rb"""(?<=["'])""" + re.escape(os.fsencode(path)) + rb"""(?=/?["']|/[^/"'\n]*[{%])""")


def _spellings(file: Path, plugin_folder: Path, from_here: bool) -> Iterator[tuple[str, Path]]:
    """Yields the ways to write a file's path or that of a folder above it, the longest first."""
    for path in [file, *file.parents][:-1]:
        if path in plugin_folder.parents and file.is_relative_to(plugin_folder):
            return
        yield str(path), path
        if Path.home() in path.parents:
            yield f"~/{path.relative_to(Path.home())}", path
        relative = os.path.relpath(path)
        if relative != "." and (is_plain(relative) or from_here):
            yield relative, path


def _import_folder(module: Path) -> Path:
    """Returns the folder from which a module is imported, which is the one above its packages."""
    return next(folder for folder in module.parents if not (folder / "__init__.py").is_file())


class PluginPacker:
    """Puts plug-ins into a tree. The current folder must be the one in which the runs were started."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._edited: dict[Path, bytes] = {}
        self.notes: dict[str, None] = {}
        """What the author should know, in the order in which it came up."""

    def put(
        self,
        named: Path,
        used: Collection[Path],
        rules: Collection[Path],
        wanted: PurePosixPath | None,
        is_module: bool,
    ) -> PurePosixPath:
        """Adds a plug-in's file, the files that it `used` and those of its eviction `rules`. Returns its place."""
        file = named.resolve()
        imported = list(dict.fromkeys(each for source in [file, *rules] for each in neighbours(source)))
        code = list(dict.fromkeys([*imported, *(each for each in used if each.suffix == ".py")]))
        beside = list(imported)
        for each in sorted(set(used) - set(imported)):
            if not self._follow_spelling(each, code, file.parent):
                beside.append(each)

        bundle = bundle_of(file, beside[1:]) | {named.name: file}
        place = self._tree.put(named, bundle, wanted)
        extends_path = any(b"sys.path" in each.read_bytes() for each in code)
        for each in beside:
            is_found_by_path = each.suffix == ".py" and each not in imported and not extends_path
            if is_found_by_path or (is_module and each == file):
                folder = normal(place.parent / os.path.relpath(_import_folder(each), file.parent))
                if is_module or folder != place.parent:
                    self._tree.import_folders.append(folder)
            elif each.suffix != ".py" and not each.is_relative_to(file.parent):
                self.notes[
                    f"{named.name} reads {each.name} from outside its own folder. The artifact has it at the same "
                    "place relative to the plug-in, which must look for it from __file__."
                ] = None
        return place

    def _follow_spelling(self, file: Path, code: list[Path], plugin_folder: Path) -> bool:
        """Packs a file where the code says that it is. Tells whether it is needed nowhere else."""
        for source in code:
            text = source.read_bytes()
            # Code that knows its own place may start a relative path from there.
            from_here = b"__file__" not in text
            for spelling, path in _spellings(file, plugin_folder, from_here):
                literal = _literal(spelling)
                if not literal.search(text):
                    continue
                if is_plain(spelling):
                    self._tree.put(path, bundle_of(path, [file]), PurePosixPath(spelling))
                    return from_here
                place = self._tree.put(path, bundle_of(path, [file]))
                replacement = os.fsencode(place).replace(b"\\", b"\\\\")
                self._edited[source] = literal.sub(replacement, self._edited.get(source, text))
                self.notes[f"The packed {source.name} has {place} in place of a path of this machine."] = None
                return True
        return False

    def put_stored(self, file: Path) -> PurePosixPath:
        """Adds a class that `testbed.run` was given, with the modules and the files that it names."""
        stored = StoredClass(file.read_bytes())
        if "__file__" in stored.names_in_code() or {"PosixPath", "WindowsPath"} & set(stored.texts()):
            raise InputError(
                f"the class in {file} finds files by __file__ or by a Path that it holds, which cannot be moved. "
                "Put the class into a file, and name it as file.py:Class"
            )
        folders = []
        for folder, modules in stored.modules().items():
            folders.append(str(self._tree.put(folder, bundle_of(folder, modules))))
        moved = {}
        for name in stored.data_files():
            path = Path(os.path.abspath(name))  # noqa: PTH100 - links are to stay as they are
            wanted = PurePosixPath(name) if is_plain(name) else None
            moved[name] = str(self._tree.put(path, bundle_of(path, [path]), wanted))

        def change(text: str) -> str:
            is_path_of_code = text.startswith("/") and text.endswith(".py")
            return Path(text).name if is_path_of_code else moved.get(text, text)

        # The fingerprint of a stored class is the name of its folder.
        place = PurePosixPath(PACKED, "classes", file.parent.name, file.name)
        self._tree.add(place, file)
        self._tree.texts[place] = stored.rewritten(change, folders)
        self.notes["A class from a script or a notebook is packed as bytecode, for this version of Python only."] = None
        return place

    def finish(self) -> None:
        """Gives every copy of an edited file its new text."""
        for place, source in self._tree.sources.items():
            if source in self._edited:
                self._tree.texts[place] = self._edited[source]
