"""Copy the thresholds and the vocabulary from the code into the manual, where comments mark their places."""

import re
from pathlib import Path

from scclustval._advice.rules import RULES
from scclustval._evidence import gaps, gathering, genes, geometry, markers, sample_parts, samples
from scclustval._text import reasons
from scclustval._text.vocabulary import FLAGS, PROBLEMS, STATUSES, VERDICTS

RULES_PAGE, VERDICTS_PAGE = (Path(__file__).with_name(name) for name in ("rules.md", "verdicts.md"))
MARKED_TABLE = re.compile(r"<!--(?P<name>[A-Z]+)-->\n.*?<!--end-->", re.DOTALL)
TABLES = {
    "STATUSES": ("status", list(STATUSES.values())),
    "PROBLEMS": ("code", list(PROBLEMS.values())),
    "VERDICTS": ("verdict", list(VERDICTS.values())[::-1]),
    "FLAGS": ("flag", list(FLAGS.values())),
}
MARKED_NUMBER = re.compile(r"−?\d[\d,]*(?:\.\d+)?(?P<percent>%?)<!--(?P<name>[\w.]+)-->")

_PLAN = gathering.RunPlan(random_state=0)
(_HUGE, _HUGE_RUNS), (_LARGE, _LARGE_RUNS) = gathering._MOST_RUNS
VALUES: dict[str, float] = {}
for name, rule in RULES._asdict().items():
    is_group = isinstance(rule, tuple)
    VALUES |= {f"{name}.{own}": value for own, value in rule._asdict().items()} if is_group else {name: rule}
VALUES |= {
    "n_subsamples": _PLAN.n_subsamples,
    "fraction": _PLAN.fraction,
    "large_cells": _LARGE,
    "large_runs": _LARGE_RUNS,
    "huge_cells": _HUGE,
    "huge_runs": _HUGE_RUNS,
    "n_resolutions": len(gathering.RESOLUTIONS),
    "lowest_resolution": gathering.RESOLUTIONS[0],
    "highest_resolution": gathering.RESOLUTIONS[-1],
    "furthest_resolution": gathering._FURTHEST_RESOLUTION,
    "leaf_cells": gathering.MIN_CELLS,
    "voting_rounds": gathering._VOTING_ROUNDS,
    "n_adjacent": geometry._N_NEIGHBORS,
    "n_folds": gaps._N_FOLDS,
    "n_errors": genes._N_ERRORS,
    "variance_floor": genes._VARIANCE_FLOOR,
    "n_strongest": genes._N_STRONGEST,
    "genes_for_each": genes._GENES_FOR_EACH,
    "panel_genes": genes._MAX_PANEL_GENES,
    "n_leading": genes._N_LEADING,
    "places_for_each": genes._PLACES_FOR_EACH_OF_A_SET,
    "within_cells": genes._ENOUGH_CELLS,
    "within_share": genes._ENOUGH_SHARE,
    "clear_errors": genes._CLEAR_ERRORS,
    "n_defining": markers.N_DEFINING,
    "pseudocount": markers._PSEUDOCOUNT,
    "max_fold": markers._MAX_FOLD,
    "own_fold": markers._OWN_FOLD,
    "specific_fold": markers._SPECIFIC_FOLD,
    "specific_share": markers._SPECIFIC_SHARE,
    "specific_effect": markers._SPECIFIC_EFFECT,
    "sample_cells": sample_parts._SAMPLE_CELLS,
    "part_cells": sample_parts._PART_CELLS,
    "reference_cells": sample_parts._REFERENCE_CELLS,
    "lost_ratio": sample_parts._LOST_RATIO,
    "least_genes": genes._LEAST_GENES,
    "least_ratio": genes._LEAST_RATIO,
    "least_copied": genes._LEAST_COPIED,
    "most_copies": genes._MOST_COPIES,
    "found": samples._FOUND,
    "few_samples": reasons._FEW_SAMPLES,
    "one_batch_share": reasons._MOST_CELLS,
    "held": samples._HELD,
}


def filled(text: str) -> str:
    """Give the page with today's value at every mark."""

    def current(mark: re.Match[str]) -> str:
        value = VALUES[mark["name"]]
        number = f"{value:.0%}" if mark["percent"] else f"{value:,g}".replace("-", "−")
        return f"{number}<!--{mark['name']}-->"

    def table(mark: re.Match[str]) -> str:
        heading, terms = TABLES[mark["name"]]
        rows = "".join(f"| `{term.name}` | {term.meaning} |\n" for term in terms)
        return f"<!--{mark['name']}-->\n\n| {heading} | what was found |\n| --- | --- |\n{rows}\n<!--end-->"

    return MARKED_TABLE.sub(table, MARKED_NUMBER.sub(current, text))


if __name__ == "__main__":
    for page in (RULES_PAGE, VERDICTS_PAGE):
        page.write_text(filled(page.read_text(encoding="utf-8")), encoding="utf-8")
