"""What one of our programs tells a program that has started it, with --report: its warnings, and how it has ended."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from simple.files.drafts import write_files

# Topics of warnings.
DROPPED_RESULT = "dropped result"


@dataclass
class ProgramReport:
    warnings: list[tuple[str, str]] = field(default_factory=list)  # each with its topic first, which may be empty
    error: str = ""  # its cause and its remedy
    error_kind: str = ""  # the name of its class

    def write(self, path: Path) -> None:
        write_files({path: json.dumps(asdict(self), indent=1) + "\n"})

    @classmethod
    def read(cls, path: Path) -> "ProgramReport":
        return cls(**json.loads(path.read_text()))
