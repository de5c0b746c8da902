"""The options of each config group and the named sweeps: shipped ones, and the user's own."""

from collections.abc import Sequence
from pathlib import Path

from harvestlab.errors import InputError, suggestion
from harvestlab.folders import shipped
from harvestlab.sweep.config.schema import EXPERIMENT, OPEN_GROUPS
from harvestlab.sweep.own_code.sources import user_code


def description(path: Path) -> str:
    """A file's first comment line."""
    lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    return next((x[1:].strip() for x in lines if x.startswith("#") and "@package" not in x), "")


class Catalogue:
    def __init__(self, user_dirs: Sequence[str | Path] = ()) -> None:
        user_code.cache_clear()  # in a notebook, files are edited between one use and the next
        self.user_dirs = [Path(folder).expanduser().resolve() for folder in user_dirs]
        for given, folder in zip(user_dirs, self.user_dirs, strict=True):
            if not folder.is_dir():
                raise InputError(f"--config-dir {given}: no such folder")

    def _folders(self, group: str) -> list[Path]:
        if group == "sweep":
            return [shipped("sweeps"), *(folder / "sweeps" for folder in self.user_dirs)]
        return [folder / group for folder in (shipped("conf"), *self.user_dirs)]

    def options(self, group: str) -> dict[str, Path]:
        pattern = "**/*.yaml" if group == EXPERIMENT else "*.yaml"  # users sort these in folders
        return {
            path.relative_to(folder).with_suffix("").as_posix(): path
            for folder in self._folders(group)
            for path in sorted(folder.glob(pattern))
        }

    def find(self, group: str, name: str) -> Path:
        options = self.options(group)
        if name not in options:
            own = "" if self.user_dirs else "; for one of your own, add --config-dir FOLDER"
            known = f"choose from {', '.join(options)}" if options else f"{group}/ has no file"
            hint = suggestion(name, options) or f"{own}; {known}"
            raise InputError(f"{group}={name} is unknown{hint}")
        if len({f for f in self._folders(group) if (f / f"{name}.yaml").exists()}) > 1:
            raise InputError(f"{group}={name} is defined twice: rename {options[name]}")
        return options[name]

    def code_roots(self) -> list[Path]:
        """The folders in which a user's module is looked for."""
        beside_yaml = (folder / group for group in OPEN_GROUPS for folder in self.user_dirs)
        return [*self.user_dirs, *beside_yaml, Path.cwd()]
