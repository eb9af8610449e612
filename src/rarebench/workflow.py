"""Where the Snakemake workflow is. A user's Snakefile imports `SNAKEFILE` as a module."""

from pathlib import Path

__all__ = ["SNAKEFILE"]

_PACKAGE = Path(__file__).resolve().parent
# A wheel holds a copy of the checkout's Snakefile, workflow/ and config/.
ROOT = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parents[1]
SNAKEFILE = str(ROOT / "Snakefile")
STUDIES = ROOT / "config"
PROFILES, SCHEMAS, STARTER = (ROOT / "workflow" / n for n in ("profiles", "schemas", "starter"))
# How `rarebench run` names its study. Snakemake would read a `--config` value as YAML.
STUDY_VARIABLE = "RAREBENCH_STUDY"


def shipped_studies(folder: Path = STUDIES) -> dict[str, Path]:
    return {file.stem: file for file in sorted(folder.glob("*.yaml")) if file.stem != "config"}
