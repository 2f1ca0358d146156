"""The stages from a spec to the source of its module."""

from symhoa import limits
from symhoa.compiler.codegen.module import write_model
from symhoa.compiler.derived import derive_model
from symhoa.compiler.spec.record import Spec
from symhoa.compiler.spec.symbolic import interpret


def compile_spec(spec: Spec, closed_forms: bool = True) -> str:
    """The source of a spec's module.

    A fit does not wait for what it may never use. Without ``closed_forms`` the expected
    information is numerical, and the features are left to be derived when they are asked for.
    """
    model = interpret(spec)
    with limits.bounded_work(f"Deriving the model {spec.name}"):
        return write_model(derive_model(model), complete=closed_forms)
