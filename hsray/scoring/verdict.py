"""The one verdict on a final design. Every command and page only shows what is built here."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Self

from hsray.problems import columns
from hsray.problems.columns import MARGIN_DECIMALS, MET, MISSED, UNDECIDED
from hsray.problems.outcomes import Outcome
from hsray.support.words import capitalized, counted, listed


@dataclass(frozen=True)
class TargetResult:
    """One target, as drawn and where it fares worst."""

    #: None if the design was solved at one corner alone.
    as_drawn: Outcome | None
    worst: Outcome


@dataclass(frozen=True)
class RuleResult:
    """KLayout's check of the layout against its rule."""

    #: Like "100 nm lines and 100 nm gaps".
    asked: str
    violations: int
    #: A sentence for each mask, or pair of masks, that fails.
    failures: list[str] = field(default_factory=list)
    #: Whether the job asked only for pixels of that size, and got them. Their steps may still fail.
    holds_as_pixels: bool = False

    @property
    def word(self) -> str:
        """The result: `met`, `missed`, or `undecided` if only the steps of its pixels fail."""
        if not self.failures:
            return MET
        if self.holds_as_pixels:
            return UNDECIDED
        return MISSED

    @property
    def achieved(self) -> str:
        """The count of violations in words, like "3 violations"."""
        if not self.failures:
            return "no violation"
        return counted(self.violations, "violation")


@dataclass(frozen=True)
class YieldEstimate:
    """The share of chips that meet every target, with its 95 % interval."""

    share: float
    low: float
    high: float
    #: The least that the job asks for.
    required: float
    #: How many solves it rests on.
    solves: int
    #: Whether each chip was solved. Otherwise they were counted on a model of S.
    is_counted_directly: bool = False

    @property
    def word(self) -> str:
        """The result: `undecided` if the interval holds the required share, else met or missed."""
        if self.low >= self.required:
            return MET
        if self.high < self.required:
            return MISSED
        return UNDECIDED

    @property
    def asked(self) -> str:
        """The required share in words, like "at least 90 %"."""
        return f"at least {100 * self.required:g} %"

    @property
    def achieved(self) -> str:
        """The share and its interval. Rounding never makes either look surer than it is."""
        low_percent = math.floor(1000 * self.low) / 10
        high_percent = math.ceil(1000 * self.high) / 10
        if self.share > 0.999:
            return f"{low_percent:.1f} to {high_percent:g} %"
        return f"{100 * self.share:.1f} % ({low_percent:.1f} to {high_percent:.1f})"

    @property
    def method(self) -> str:
        """A phrase that says how the yield was found."""
        if self.is_counted_directly:
            return f"counted on {self.solves} solved chips"
        return f"from a model that rests on {self.solves} solves"


class Row(NamedTuple):
    """One line of the verdict's table, as text."""

    name: str
    asked: str
    as_drawn: str
    worst: str
    word: str
    where: str


HEADINGS = Row("Target", "Asked", "As drawn", "Worst", "Result", "Where")


@dataclass(frozen=True)
class Verdict:
    """A judgement of whether a design can be taped out, with all that it rests on."""

    targets: list[TargetResult]
    #: The approximation that solved it, like "3D, 220 nm thick, 20 nm cells".
    model: str = ""
    #: What the headline must say of that model, like "in a 2D model".
    caveat: str = ""
    #: At how many corners it was solved, the drawn device included.
    corner_count: int = 1
    #: None if neither the job nor its process states a rule.
    rule: RuleResult | None = None
    #: None unless the process states its variation.
    chip_yield: YieldEstimate | None = None
    #: Clauses on why the figures cannot show that it is met, even if all of them hold.
    doubts: list[str] = field(default_factory=list)
    #: Clauses on failures of which only the trials table tells, as when a design file is lost.
    recorded_failures: list[str] = field(default_factory=list)

    @property
    def word(self) -> str:
        """It is `missed` if anything surely fails, `met` if all holds, and else `undecided`."""
        if self._failures():
            return MISSED
        if self._open_questions():
            return UNDECIDED
        return MET

    @property
    def headline(self) -> str:
        """The word and its reasons, in one sentence."""
        reasons = self._failures() or self._open_questions() or [self._successes()]
        return f"{capitalized(self.word)}: {'; '.join(reasons)}."

    @property
    def misses(self) -> list[Outcome]:
        """The targets that are surely missed, the worst first."""
        return [each.worst for each in self._worst_first() if each.worst.is_missed]

    @property
    def breaks_its_rule(self) -> bool:
        """Whether a foundry's check would reject the layout."""
        return self.rule is not None and bool(self.rule.failures)

    def doubted(self, clause: str) -> Self:
        """Return the verdict with one more reason why it cannot be `met`."""
        return replace(self, doubts=[*self.doubts, clause])

    def rows(self) -> list[Row]:
        """Return a row for each target, the worst first, and then for the rule and the yield."""
        rows = [_target_row(each) for each in self._worst_first()]
        if rule := self.rule:
            rows.append(Row("Rule check", rule.asked, "", rule.achieved, rule.word, ""))
        if chips := self.chip_yield:
            rows.append(Row("Yield", chips.asked, "", chips.achieved, chips.word, chips.method))
        return rows

    def figures(self) -> dict[str, float]:
        """Return the worst value of each kind of target in dB, and the yield, by their columns."""
        figures = {}
        for name, worst_of in columns.FIGURES_DB.items():
            values = [each.worst.shown_value for each in self.targets if each.worst.figure == name]
            if values and not any(map(math.isnan, values)):
                figures[name] = worst_of(values)
        if chips := self.chip_yield:
            figures[columns.YIELD] = chips.share
            figures[columns.BINARIZED.column(columns.YIELD)] = chips.share
            figures[columns.YIELD_LOW] = chips.low
            figures[columns.YIELD_HIGH] = chips.high
        return figures

    def texts(self) -> dict[str, str]:
        """Return the columns of the trials table that hold no number."""
        texts = {columns.VERDICT: self.word, columns.VERDICT_REASON: self.headline}
        margins = [round(each.worst.margin, MARGIN_DECIMALS) for each in self._worst_first()]
        if margins and all(map(math.isfinite, margins)):
            texts[columns.TARGET_MARGINS] = json.dumps(margins)
        return texts

    def as_json(self) -> dict[str, Any]:
        """Return the verdict as plain values. Each target also has its figure in its own unit."""
        stored = asdict(self)
        stored["solved_by"] = stored.pop("model")
        stored["targets"] = [_target_json(each) for each in self.targets]
        return {columns.VERDICT: self.word, columns.VERDICT_REASON: self.headline} | stored

    @classmethod
    def of_json(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild a verdict from what `as_json` returned."""
        rule = None
        if stored["rule"]:
            rule = RuleResult(**stored["rule"])
        chip_yield = None
        if stored["chip_yield"]:
            chip_yield = YieldEstimate(**stored["chip_yield"])
        return cls(
            targets=[_target_of_json(each) for each in stored["targets"]],
            model=stored["solved_by"],
            caveat=stored["caveat"],
            corner_count=stored["corner_count"],
            rule=rule,
            chip_yield=chip_yield,
            doubts=stored["doubts"],
            recorded_failures=stored["recorded_failures"],
        )

    def _worst_first(self) -> list[TargetResult]:
        return sorted(self.targets, key=lambda each: each.worst.margin)

    def _failures(self) -> list[str]:
        """Return a clause for each thing that surely fails."""
        failures = list(self.recorded_failures)
        if misses := self.misses:
            which = f"{len(misses)} of its {counted(len(self.targets), 'target')}"
            if len(self.targets) == 1:
                which = "its target"
            failures.append(f"it misses {which} {self._scope()}")
        if self.rule and self.rule.word == MISSED:
            failures.append(f"it breaks its rule, with {self.rule.achieved}")
        chips = self.chip_yield
        if chips and chips.word == MISSED:
            failures.append(f"its yield is {chips.achieved}, and should be {chips.asked}")
        return failures

    def _open_questions(self) -> list[str]:
        """Return a clause for each thing that is neither shown to hold nor to fail."""
        questions = list(self.doubts)
        if not (self.targets or questions):
            questions.append("its problem states no target")
        unsolved = [each.worst for each in self.targets if math.isnan(each.worst.value)]
        if unsolved:
            questions.append(f"it could not be solved when {unsolved[0].corner}")
        if self.rule and self.rule.word == UNDECIDED:
            questions.append(
                f"its pixels keep the rule, but as a layout their steps make {self.rule.achieved}, "
                "which a run with `outline: true` avoids"
            )
        chips = self.chip_yield
        if chips and chips.word == UNDECIDED:
            questions.append(f"its yield of {chips.achieved} may not be {chips.asked}")
        return questions

    def _successes(self) -> str:
        """Return the clause that lists what a design that is met has achieved."""
        count = len(self.targets)
        if count == 1:
            which = "its target"
        elif count == 2:
            which = "both targets"
        else:
            which = f"all {count} targets"
        clauses = [f"meets {which} {self._scope()}"]
        if self.rule:
            clauses.append("passes its rule")
        if self.chip_yield:
            clauses.append(f"has a yield of {self.chip_yield.achieved}")
        sentence = f"it {listed(clauses)}"
        if not self.rule:
            sentence += "; no rule was given"
        return sentence

    def _scope(self) -> str:
        """Say where, and by which model, the targets were judged."""
        scope = "as drawn"
        if self.corner_count > 1:
            scope = f"at the worst of {self.corner_count} corners"
        elif corner := self.targets[0].worst.corner:
            scope = f"when {corner}"
        return f"{scope} {self.caveat}".strip()


def _target_row(target: TargetResult) -> Row:
    worst = target.worst
    word = UNDECIDED
    if worst.is_met:
        word = MET
    elif worst.is_missed:
        word = MISSED
    as_drawn = ""
    if target.as_drawn:
        as_drawn = target.as_drawn.achieved
    return Row(capitalized(worst.target), worst.asked, as_drawn, worst.achieved, word, worst.where)


def _target_json(target: TargetResult) -> dict[str, Any]:
    as_drawn = None
    if target.as_drawn:
        as_drawn = _outcome_json(target.as_drawn)
    return _outcome_json(target.worst) | {"asked": target.worst.asked, "as_drawn": as_drawn}


def _outcome_json(outcome: Outcome) -> dict[str, Any]:
    """Return an outcome as plain values. JSON has no NaN, so one that is unsolved has None."""
    stored = asdict(outcome) | {"achieved": outcome.shown_value, "achieved_in": outcome.unit_name}
    if math.isnan(outcome.value):
        stored |= {"value": None, "achieved": None}
    return stored


def _target_of_json(stored: Mapping[str, Any]) -> TargetResult:
    as_drawn = None
    if stored["as_drawn"]:
        as_drawn = _outcome_of_json(stored["as_drawn"])
    return TargetResult(as_drawn, _outcome_of_json(stored))


def _outcome_of_json(stored: Mapping[str, Any]) -> Outcome:
    values = {name: stored[name] for name in Outcome.__dataclass_fields__}
    if values["value"] is None:
        values["value"] = math.nan
    return Outcome(**values)
