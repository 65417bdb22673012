"""A module for each kind of unit, and the tables in which the solvers look them up.

Exported programs hold the names of rules, such as "wetcow" and "wetcow_held", so those never change.
"""

from wetcow_torch.solvers.kinds import kuramoto, lif, wetcow

KINDS = {"wetcow": wetcow.KIND, "kuramoto": kuramoto.KIND, "lif": lif.KIND}
KINDS |= {
    wetcow.name_of(terms, shifted): wetcow.extended(terms, shifted)
    for terms in (None, *wetcow.TERMS)
    for shifted in (False, True)
    if terms or shifted
}

PHYSICS = {name: kind.physics for name, kind in KINDS.items()}
# The name of each kind's rule for steps of any length, through which the drive is held.
LONG_STEP_RULE_NAMES = {name: f"{name}_held" if kind.long_step_rule else name for name, kind in KINDS.items()}
RULES = {name: kind.rule for name, kind in KINDS.items()} | {
    LONG_STEP_RULE_NAMES[name]: kind.long_step_rule for name, kind in KINDS.items() if kind.long_step_rule
}
# The rules that the Triton kernels can run.
PLAIN_RULES = [name for name, rule in RULES.items() if rule.modulations == 1 and not rule.terms]
