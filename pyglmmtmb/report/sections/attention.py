"""What must be settled before the index is used. A sound analysis has nothing here."""

from __future__ import annotations

from ..blocks import Block, Blocks, notes
from ..contents import Contents


def findings(contents: Contents) -> Blocks:
    index, checks = contents.index, contents.checks.table
    flagged = checks[checks["verdict"].isin(["warn", "fail"])].sort_values("verdict", kind="stable")
    said = " ".join(flagged["detail"])
    warned = [text for kind, text in index.fit.notes if kind in ("warning", "caution")]
    # An index's messages repeat its checks, with the advice after the detail.
    rest = [text for text in (*index.messages, *warned) if text.split(". ")[0] not in said]
    rest += [
        f"The model {name} did not converge."
        for name, other in contents.others.items()
        if not other.fit.converged
    ]
    found = [
        f"{check[0].upper()}{check[1:]}: {detail} {advice}".strip()
        for check, _, detail, advice in flagged.to_numpy()
    ]
    if found or rest:
        yield Block("text", "Settle these before the index is used.")
        yield notes([*found, *rest])
