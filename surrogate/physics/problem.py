"""A problem, or a family of them: reading it, checking it, and filling in what follows from it."""

import math
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any, Self

from pydantic import ModelWrapValidatorHandler, ValidationError, ValidationInfo, model_validator

from surrogate.errors import InputError, describe
from surrogate.physics import consistency, hints, recognition, shaping, solvability
from surrogate.physics.quantity import Keyed, is_stored, least
from surrogate.physics.statement import FORMAT, SHORT, Statement, Version
from surrogate.storage.text import read_text

__all__ = ["FORCE", "FORMAT", "Problem", "Version"]

FORCE = "-grad G(sqrt(|x|^2 + delta^2)), for the Green function G of -Lap + decay"
DELTA = 1e-3  # the default in free space, where sums over pairs need one, in radii of the start's smallest component
LARGEST_FILE = 2**20  # bytes


class Problem(Statement):
    """The physics, and the settings to train on it. `at` gives the member of a family at some parameters."""

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Read a TOML problem file. Its name defaults to the file's, and the files that it names are relative to it."""
        path = Path(path)
        if path.is_file() and path.stat().st_size > LARGEST_FILE:
            raise InputError(f"{path} is no problem file: one may have {LARGEST_FILE // 2**20} MiB")
        text = read_text(path)
        name = re.sub(r"[^A-Za-z0-9._-]+", "-", path.stem).strip("._-")[:64] or "model"
        try:
            table = tomllib.loads(text)
            if type(version := table.get("format")) is int and version > FORMAT:
                raise InputError(f"has format {version}, but this release reads up to {FORMAT}: upgrade it")
            problem = cls.model_validate({"name": name} | table, context={"folder": path.parent})
            solvability.check(problem)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path} is not valid TOML: {error}") from None
        except RecursionError:
            raise InputError(f"{path} is no problem file: it is nested too deeply") from None
        except ValidationError as error:
            mistakes = describe(error, hints.meant).replace(".components[", ".start[")
            raise InputError(f"{path}: {mistakes}") from None
        except ValueError as error:
            raise InputError(f"{path}: {error}", getattr(error, "field", None)) from None
        return problem

    def continuing(self, stored: Statement) -> Self:
        """With what reading filled in for a `stored` run or model, wherever this problem leaves that open too.

        Those defaults may have changed since, and the stored weights depend on them.
        """
        if self.is_system or stored.is_system:
            return self
        kept: dict[str, Any] = {}
        if "delta" not in self.model_fields_set:
            kept["delta"] = stored.delta
        if shaping.bare(self) == shaping.bare(stored):
            kept["start"] = stored.start
        if (self.formulas().keys(), self.named) == (stored.formulas().keys(), stored.named):
            kept["margins"] = stored.margins
        problem = self.model_copy(update=kept)
        return problem.model_copy(update={"format": consistency.oldest_format(problem)})

    @model_validator(mode="before")
    @classmethod
    def _is_written_in_one_way(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and (fields.get("cells") or fields.get("fields")):
            for key, remedy in hints.IN_SYSTEMS.items():
                if key in fields:
                    raise ValueError(f"{key}: does not go with [cells.NAME] and [fields.NAME]: {remedy}")
        return fields

    @model_validator(mode="before")
    @classmethod
    def _without_an_idle_wavenumber(cls, fields: Any) -> Any:
        """Formats 1 and 2 let any flow have one, which had no effect."""
        flow = fields.get("flow") if isinstance(fields, dict) and fields.get("format") in (1, 2) else None
        if not isinstance(flow, dict) or str(flow.get("kind")).lower() == "kolmogorov":
            return fields
        if isinstance(wavenumber := flow.get("wavenumber", 1), int | float | str) and wavenumber != 1:
            warnings.warn("flow.wavenumber: only a Kolmogorov flow has one, so it is ignored", stacklevel=2)
            return fields | {"flow": flow | {"wavenumber": 1.0}}
        return fields

    @model_validator(mode="wrap")
    @classmethod
    def _is_complete(cls, fields: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        problem = validate(fields)
        if problem is not fields:
            complete = problem._completed((info.context or {}).get("folder", Path()))
            # A constructor keeps the object that it began with, whatever a validator returns.
            object.__setattr__(problem, "__dict__", complete.model_copy().__dict__)
        return problem

    def _completed(self, folder: Path) -> Self:
        problem = self
        if self.is_system:
            problem = self.model_copy(update=dict.fromkeys(SHORT) | {"start": ()})
        consistency.check(problem)
        problem = shaping.prepared(problem, folder)
        if self.is_system and not is_stored():
            problem = self._shortened(problem) or problem
        if problem.is_system and "delta" in self.model_fields_set:
            raise ValueError("delta: only the classical equation has one, and this system is another")
        if not (problem.is_system or is_stored()):
            problem = problem.model_copy(update={"delta": self._delta(problem), "margins": Keyed()})
            problem = problem.model_copy(update={"margins": solvability.margins(problem)})
        return problem.model_copy(update={"format": consistency.oldest_format(problem)})

    def _shortened(self, system: Self) -> Self | None:
        """A system in the short way, if that can state it and gives it the same meaning."""
        keys = recognition.short_keys(system)
        if keys is None:
            return None
        try:
            short = system.model_copy(update=keys | {"delta": self.delta or 1.0})
            consistency.check(short)
            short = shaping.prepared(short, Path())
            solvability.check(short)
        except ValueError:
            return None
        return short

    def _delta(self, problem: Self) -> float:
        """That of this problem, once its start is complete."""
        is_needed = problem.domain is None and problem.dim > 1
        if "delta" in self.model_fields_set or not is_needed:
            if is_needed and not self.delta:
                raise ValueError("delta: Input should be greater than 0 in free space")
            return self.delta
        # A Gaussian counts as the ball of the same variance.
        radius = min(
            least(part.radius) if part.radius else least(part.sigma) * math.sqrt(problem.dim + 2)
            for part in problem.classical.start.components
        )
        if "format" in self.model_fields_set and self.format < 4:
            # These formats had 0.001 in any units. Their files keep it wherever it suits the start's size.
            radius = 10.0 ** round(math.log10(radius))
        return float(f"{DELTA * radius:.6g}")
