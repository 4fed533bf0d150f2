"""Does the work of corpora/record."""

from __future__ import annotations

import json
import shutil
import sys
import tempfile
from pathlib import Path

from recording import REPOSITORY, add_unstable_programs, digest, install, record
from scenarios import BY_NAME, STORED


def main(names: list[str]) -> None:
    stored = [BY_NAME[name] for name in STORED]
    if unknown := set(names) - {scenario.name for scenario in stored}:
        sys.exit(f"corpora/record: there is no trace named {', '.join(sorted(unknown))}")
    wanted = [scenario for scenario in stored if not names or scenario.name in names]
    index = REPOSITORY / "corpora/outputs.json"
    outputs = json.loads(index.read_text()) if names else {}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        install(folder / "prefix")
        if any(scenario.machine.kernel == "7.2" for scenario in wanted):
            add_unstable_programs(folder / "prefix")
        for machine in dict.fromkeys(scenario.machine for scenario in wanted):
            # The earlier scenarios of a machine set the drivers' state for the later ones.
            record([each for each in stored if each.machine == machine], folder, folder / "prefix")
        for scenario in wanted:
            trace = folder / f"{scenario.name}.tape"
            status = int(trace.with_suffix(".status").read_text())
            if status != scenario.status:
                sys.exit(
                    f"{scenario.name} exited with {status}:\n"
                    + trace.with_suffix(".err").read_text()
                )
            outputs[scenario.name] = {"status": status, "sha256": digest(trace.with_suffix(".out"))}
        for scenario in wanted:
            shutil.copy(folder / f"{scenario.name}.tape", index.parent)
    index.write_text(json.dumps(outputs, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
