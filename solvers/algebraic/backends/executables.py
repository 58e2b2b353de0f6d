"""AMPL-style executables: where IDAES keeps them, whether they run, and how they are called."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from pyomo.common.tempfiles import TempfileManager
from pyomo.solvers.plugins.solvers.ASL import ASL

_IPOPT_FAMILY = re.compile(r"\b(ipopt|pounce)", re.IGNORECASE)
_BUILT_ON_IPOPT = re.compile(r"\b(bonmin|couenne)", re.IGNORECASE)  # they name it, but have other options
SINCE_IPOPT_3_14 = frozenset({"warm_start_slack_bound_push"})  # of ours, on the command line


def idaes_folder() -> Path | None:
    """Where `idaes get-extensions` puts its binaries: see get_data_directory in idaes/config.py."""
    home, folder = ("LOCALAPPDATA", "idaes") if os.name == "nt" else ("HOME", ".idaes")
    data = os.environ.get("IDAES_DATA") or (os.environ.get(home) and Path(os.environ[home], folder))
    return Path(data, "bin").absolute() if data else None


def files_named(name: str) -> Iterator[tuple[Path, str]]:
    """Each file of this name, and where it is from. That of IDAES comes first, as it does in IDAES."""
    folder, found = idaes_folder(), {}
    if folder and (path := folder / (f"{name}.exe" if os.name == "nt" else name)).is_file():
        found[path] = "IDAES"
    if on_path := shutil.which(name):
        found.setdefault(Path(on_path).absolute(), "PATH")
    yield from found.items()


class Executable:
    def __init__(self, path: Path) -> None:
        self.path = path
        code, said = self._ask("-v")
        self.banner = " ".join(said.split())[:300]
        # Why it cannot run, or None.
        self.fault = None if code == 0 else self.banner if code is None else f"exit {code}: {self.banner}"
        # A solver of another family may not know -v; the shell's codes and signals mean that it never began.
        self.starts = code is not None and 0 <= code < 126
        self.is_ipopt = (
            code == 0 and bool(_IPOPT_FAMILY.search(self.banner)) and not _BUILT_ON_IPOPT.search(self.banner)
        )

    @cached_property
    def before_3_14(self) -> bool:
        version = re.search(r"ipopt\S* (\d+)\.(\d+)", self.banner, re.IGNORECASE)
        return self.is_ipopt and version is not None and (int(version[1]), int(version[2])) < (3, 14)

    @property
    def unknown_options(self) -> frozenset[str]:
        """An older Ipopt takes these from a file only, which is written only if it lists its keywords."""
        return SINCE_IPOPT_3_14 if self.before_3_14 and not self.keywords else frozenset()

    @cached_property
    def keywords(self) -> frozenset[str]:
        """The few options that an older Ipopt takes on its command line; empty where it takes all."""
        listed = re.findall(r"^\w+", self._ask("-=")[1], re.MULTILINE) if self.before_3_14 else []
        return frozenset(listed if "max_iter" in listed else ())

    def with_libraries(self, environment: dict[str, str]) -> dict[str, str]:
        """As setup_environment in idaes/config.py does, but for the solver's process alone."""
        folder = idaes_folder()
        folders = [str(self.path.parent), *([str(folder)] if folder and folder.is_dir() else [])]
        for name in ("PATH",) if os.name == "nt" else ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"):
            environment[name] = os.pathsep.join(
                dict.fromkeys(filter(None, [environment.get(name), *folders]))
            )
        return environment

    def _ask(self, flag: str) -> tuple[int | None, str]:
        try:
            done = subprocess.run(
                [self.path, flag],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=20,
                env=self.with_libraries(dict(os.environ)),
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            return None, str(error)
        return done.returncode, done.stdout + done.stderr


def executable_at(path: Path) -> Executable:
    """It is asked for its version once, and again if the file changes."""
    return _executable(path, path.stat().st_ctime_ns)


@cache
def _executable(path: Path, _changed: int) -> Executable:
    return Executable(path)


class AmplSolver(ASL):
    """Pyomo's interface to such an executable, with its libraries and every option of an older Ipopt."""

    def __init__(self, program: Executable) -> None:
        super().__init__(executable=str(program.path), validate=False)
        self.program, self.options.solver = program, program.path.stem

    def available(self, exception_flag: bool = True) -> bool:
        return True  # Pyomo would try it without its libraries

    def create_command_line(self, executable: str, problem_files: list[str]) -> Any:
        keywords = self.program.keywords
        if others := [name for name in self.options if keywords and name not in (*keywords, "solver")]:
            # Ipopt reads one file of options, so the user's own goes into ours.
            theirs = Path(self.options.get("option_file_name", "ipopt.opt"))
            lines = [f"{name} {self.options.pop(name)}" for name in others]
            lines += theirs.read_text(errors="replace").splitlines() if theirs.is_file() else []
            self.options.option_file_name = TempfileManager.create_tempfile(suffix=".opt")
            Path(self.options.option_file_name).write_text("\n".join(lines) + "\n")
        command = super().create_command_line(executable, problem_files)
        if self.program.is_ipopt:
            # Its command line is split at spaces once more, and only the variable keeps the quotes.
            command.cmd = [word for word in command.cmd if not re.match(r"\w+=.* ", word)]
            command.env["ipopt_options"] = command.env[f"{self.options.solver}_options"]
        self.program.with_libraries(command.env)
        return command
