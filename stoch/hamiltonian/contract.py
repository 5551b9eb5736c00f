"""All that a solver may ask of a Hamiltonian. These functions work inside kernels only.

An operator `h` is a NamedTuple, whose class picks the implementation at compile time. It has
`start`, the reference determinant; `offset`, which is added to the diagonal; and `shares`, the
probabilities of trying to move one, two and three particles.

    diagonal(h, determinant, work)
    element(h, bra, ket, work)
    neighbours(h, parent, work, most, out)
        Counts the determinants that H may connect within `most` moves, and lists those that fit.
    draw(h, parent, work, u, child) -> (rank, element, 1 / probability)
        Turns one uniform number into a child, after `determinants.prepare`. A failure has element 0.
"""

from collections.abc import Callable
from typing import Any

from numba.extending import overload

from stoch.hamiltonian import hopping
from stoch.hamiltonian.hopping import Hopping
from stoch.hamiltonian.molecular import elements, excitations
from stoch.hamiltonian.molecular.operator import Molecular
from stoch.runtime.jit import LEAN

Operator = Molecular | Hopping


def _by_class(implementations: dict[type, Callable[..., Any]]) -> Callable[..., Any]:
    def generic(*_: Any) -> Any:
        raise TypeError("the contract's functions can only be called from a kernel")

    def select(*arguments):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        chosen = implementations[arguments[0].instance_class]
        return lambda *arguments: chosen(*arguments)

    overload(generic, jit_options={"forceinline": True, **LEAN})(select)
    return generic


diagonal = _by_class({Molecular: elements.diagonal, Hopping: hopping.diagonal})
element = _by_class({Molecular: elements.element, Hopping: hopping.element})
neighbours = _by_class({Molecular: excitations.neighbours, Hopping: hopping.neighbours})
draw = _by_class({Molecular: excitations.draw, Hopping: hopping.draw})
