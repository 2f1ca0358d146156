"""The stages from a spec to the source of its module."""

from symhoa import limits
from symhoa.compiler.codegen.module import write_model
from symhoa.compiler.derive.expected import expected_information
from symhoa.compiler.derive.kernel import make_kernel
from symhoa.compiler.spec.record import Spec
from symhoa.compiler.spec.symbolic import interpret


def compile_spec(spec: Spec, closed_forms: bool = True) -> str:
    """A fit does not need the expected information in closed form, and so does not wait for it."""
    model = interpret(spec)
    with limits.bounded_work(f"Deriving the model {spec.name}"):
        return write_model(
            make_kernel(model), expected_information(model) if closed_forms else None
        )
